"""`label_support` and `training_subset`, as steps that need not share a machine.

    neighbors ─► vote ─► trust ──┐
                                 ├─► picks, one class at a time ─► Selection
    class sizes ─► shares ───────┘

`vote` works on any stretch of rows, `trust` and `shares` on a few numbers for each class, and
`picks` on the rows of one class. `calls` checks the user's arguments and runs the steps in turn.
`apart` fits the steps to a task of `distributed.training_subset`, which sees only some rows.
"""
