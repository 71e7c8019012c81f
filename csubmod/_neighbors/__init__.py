"""The one search for neighbours, behind `neighbors`, `select`, `deduplicate` and Dask.

    rows ─► index.py ──► search.py ─────────────────────────────────► lists
            cells.py     scan the nearest cells ◄─────┐ widening.py:
            (k-means)    sample.py: what is missed? ──┘ widen, or scan all pairs

A caller says how long each list is, and how to judge what the lists miss: that is its `Aim`.
`exact.py` serves a few clients without packing the candidates.
`paging.py` orders the reads from a file that the page cache cannot hold.
"""
