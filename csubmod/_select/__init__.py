"""`select`, as the steps of docs/method.md. `pipeline.py` calls them in order.

    objective ─► plan.py ─► surrogate.py ─► head.py ─► greedy ─► score.py ─► audit.py ─► Selection
                 lists or   lists from the  the first  order.py  true value, lead.py: how
                 exact?     search          picks      target.py assignment  near to exact

`parts.py` cuts an objective into its terms and classes. Each part takes the steps on its own,
except for greedy, and one that has no plan stays exact throughout. `serving.py` finds each client's
best pick, and `jury.py` tells gains from a sample of the clients. Rows whose lists are too many to
hold first go through `stages.py`, as they do on Dask.
The numbers that steer all this are in `_neighbors/settings.py`.
"""
