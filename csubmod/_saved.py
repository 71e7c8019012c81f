"""The pickle format: a class name, a format version and a dict of plain fields.

Pickles name `csubmod._saved.restore`, so that path is fixed for good. To change a class's
fields, raise FORMAT and convert the older fields in `restore`.
"""

import importlib
import sys
from typing import Any

from ._input.sparse import Csr

# Format 2 only adds fields, which format 1 leaves at their defaults: `within`, the lists of
# `from_neighbors`, a selection's `assignment`, and a stream's greedy picks and `initial`.
# Format 3 adds a selection's `lead` and `proximity`, and `weights` that are not mere counts.
FORMAT = 3
_HOMES = {"Selection": "csubmod", "SieveStreaming": "csubmod.streaming"}
# A function or class inside a pickle, such as a stream's `objective`, is named by the module
# that defined it then. These are gone, and `csubmod` has all of their public names.
_OLD_MODULES = (
    *("_bound", "_capi", "_check", "_machine", "_refine", "_selection"),
    *("objectives._columns", "objectives._pairwise"),
    *(
        "optimizers._deduplicate",
        "optimizers._farthest",
        "optimizers._rerank",
        "optimizers._select",
    ),
)
_ONCE_OPTIMIZERS = ("deduplicate", "farthest_first", "rerank", "select")


def answer_to_old_names() -> None:
    package = sys.modules["csubmod"]
    sys.modules.update({f"csubmod.{name}": package for name in _OLD_MODULES})
    vars(package.optimizers).update({name: getattr(package, name) for name in _ONCE_OPTIMIZERS})
    package.optimizers.__all__ += _ONCE_OPTIMIZERS


def reduce(instance: object, fields: dict[str, Any]) -> tuple[Any, ...]:
    kind = type(instance)
    ours = kind.__module__.startswith("csubmod.")
    plain = {
        name: {"csr": (value.shape, value.indptr, value.indices, value.data)}
        if isinstance(value, Csr)
        else value
        for name, value in fields.items()
    }
    return restore, (kind.__name__ if ours else kind, FORMAT, plain)


def restore(kind: Any, version: int, plain: dict[str, Any]) -> Any:
    if version > FORMAT:
        raise ValueError(
            f"this object was saved in format {version}, and this csubmod reads up to format "
            f"{FORMAT}; upgrade csubmod"
        )
    if isinstance(kind, str):
        kind = getattr(importlib.import_module(_HOMES.get(kind, "csubmod.objectives")), kind)
    fields = {
        name: _csr(*value["csr"]) if isinstance(value, dict) and "csr" in value else value
        for name, value in plain.items()
    }
    return kind._from_fields(fields)


def _csr(shape: tuple[int, int], *arrays: Any) -> Csr:
    # Some loaders hand back views of their own buffers, at any alignment.
    return Csr(shape, *(array if array.flags.aligned else array.copy() for array in arrays))
