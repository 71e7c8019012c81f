"""Comparisons of speed, studies of quality, and the data sets that they share with the tests.

`pytest bench` runs the comparisons, and `python -m bench.report` puts a saved run into the docs:

    comparisons/ -> test_speed.py and child.py -> a saved run -> report.py, tables.py and plots.py

comparison.py says how to declare one. The rivals are in careful_numpy.py and peers.py. Each other
script says at its top what it studies, and all of them load their data through datasets.py.
"""
