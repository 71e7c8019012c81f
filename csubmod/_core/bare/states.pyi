# It has nothing for Python: see states.pxd.
