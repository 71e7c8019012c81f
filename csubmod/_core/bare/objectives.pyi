# It has nothing for Python: see objectives.pxd.
