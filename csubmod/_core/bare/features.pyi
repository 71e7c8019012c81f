# It has nothing for Python: see features.pxd.
