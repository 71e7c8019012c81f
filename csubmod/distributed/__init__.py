"""Selection across Dask workers. Needs the `dask` extra."""

from ._greedi import greedi

__all__ = ["greedi"]
