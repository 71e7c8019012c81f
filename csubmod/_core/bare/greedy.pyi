# It has nothing for Python: see greedy.pxd.
