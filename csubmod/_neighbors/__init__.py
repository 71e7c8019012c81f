"""The one search for neighbours, behind `neighbors`, `select`, `deduplicate` and Dask.

    rows ─► index.py ──► sample.py ──► search.py ──► lists
            cells.py     the true lists   visit the nearest cells, see what the sample
            (k-means)    of a few rows    still misses, and widen; or scan all pairs

A caller says how long each list is, and how to judge what the lists miss: that is its `Aim`.
Sparse rows have postings in the place of cells, and `reading.py` in the place of their visits.
`settings.py` has every number that can be tuned.
`exact.py` serves a few clients without packing the candidates.
`paging.py` orders the reads from a file that the page cache cannot hold.
"""
