"""Selection across Dask workers. Needs the `dask` extra."""

from ._deduplicate import deduplicate
from ._greedi import greedi
from ._select import select
from ._training import training_subset

__all__ = ["deduplicate", "greedi", "select", "training_subset"]
