"""Selection across Dask workers. Needs the `dask` extra."""

from ._greedi import greedi
from ._select import select

__all__ = ["greedi", "select"]
