"""`select`, as its steps. `pipeline.py` calls them in order.

    objective ─► parts.py ─► plan.py ─► surrogate.py ─► head.py ─► greedy ─► score.py ─► Selection
                 terms and   lists or   layered lists   the first  target.py
                 classes     exact?     from the search picks

Each takes values and returns values. A part that has no plan stays exact throughout.
`shortlist.py` and `serving.py` serve the head and the score, and `lead.py` has the model of what is
lost.
"""
