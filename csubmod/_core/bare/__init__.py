"""Objectives and greedy on bare memory, with no Python object and so without the GIL.

    features ──► objectives ──► greedy ──► the C interface, in gains/c_api
        └─────────────────────────┴──────► small, for Python's small calls

They call the kernels that the Python classes call, and choose their arithmetic by the same rules,
so the gains are the same to the last bit. tests/host/test_c_interface.py and
tests/optimizers/test_small_calls.py hold the two together.
"""
