"""Labels and scores, checked where they lie, and cut into a delayed array for each shard of X."""

import itertools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.types import Indices
from .._input import arrays
from .._input.labels import encode
from ._blocks import _is_lazy
from ._shards import Data
from ._tasks import constant, later


def scores_by_shard(data: Data, scores: Any) -> list[Any]:
    if (blocks := _blocks_of(scores)) is None:
        return data.by_shard(_checked_scores(scores, data.n))
    return _recut(data, *_checked(data, blocks, _checked_scores, "scores"))


def codes_by_shard(data: Data, y: Any) -> tuple[NDArray[Any], Indices, list[Any]]:
    """The distinct labels, how many rows have each, and every row's position among them."""
    if (blocks := _blocks_of(y)) is None:
        labels, codes = encode(y, "y")
        _check_length(data, len(codes), "y")
        return labels, np.bincount(codes), data.by_shard(codes)
    encoded, spans = _checked(data, blocks, _encoded, "y")
    found = data.compute([later(_counted, each) for each in encoded])
    labels, codes = encode([label for own, _ in found for label in own], "y")
    sizes = np.bincount(codes, np.concatenate([counts for _, counts in found])).astype(np.intp)
    tables = np.split(codes, np.cumsum([len(own) for own, _ in found[:-1]], dtype=int))
    recoded = [later(np.take, table, each[1]) for table, each in zip(tables, encoded, strict=True)]
    return labels, sizes, _recut(data, recoded, spans)


def _blocks_of(column: Any) -> list[Any] | None:
    """The delayed blocks of a Dask collection or of a list of delayed values, or else None."""
    if isinstance(column, (list, tuple)) and column and all(map(_is_lazy, column)):
        return [later(_itself, block) for block in column]
    if _is_lazy(column) or not hasattr(column, "to_delayed"):
        return None
    if getattr(column, "ndim", 1) != 1:
        raise ValueError(f"labels and scores must be 1-D, one for each row, not {column.ndim}-D")
    return list(column.to_delayed())


def _checked(data: Data, blocks: list[Any], check: Any, name: str) -> tuple[list[Any], list[Any]]:
    """`check(block)` for each block that has any rows, delayed, and the span of those rows."""
    blocks = data.persist(blocks)  # so that they cannot change once they are counted
    edges = [0, *itertools.accumulate(data.compute([later(len, block) for block in blocks]))]
    _check_length(data, edges[-1], name)
    filled = [i for i in range(len(blocks)) if edges[i] < edges[i + 1]]
    checked = [later(_counting_from, edges[i], constant(check), blocks[i]) for i in filled]
    return checked, [(edges[i], edges[i + 1]) for i in filled]


def _recut(data: Data, blocks: list[Any], spans: list[Any]) -> list[Any]:
    (starts, ends), cut = np.transpose(spans), []
    for low, high in itertools.pairwise(sorted(set(data.edges))):
        among = range(ends.searchsorted(low, "right"), starts.searchsorted(high))
        pieces = [blocks[i][max(low - starts[i], 0) : high - starts[i]] for i in among]
        cut.append(later(np.concatenate, pieces))
    return list(data.persist(cut))


def _check_length(data: Data, count: int, name: str) -> None:
    if count != data.n:
        raise ValueError(f"{name} needs one value for each row of X ({data.n}), not {count}")


def _counting_from(start: int, check: Callable[[Any], Any], block: Any) -> Any:
    """`check(block)`, whose error names a position in the whole column."""
    try:
        return check(block)
    except ValueError as error:
        text = re.sub(r"(?<=at position )\d+", lambda at: str(start + int(at[0])), str(error))
        raise ValueError(text) from None


def _checked_scores(scores: Any, n: int | None = None) -> NDArray[Any]:
    exact = arrays.numeric(scores, "scores")
    floats = arrays.vector(exact, "scores", n, "row")
    return exact if exact.dtype.kind in "iu" and exact.ndim else floats  # floats would tie ids


def _encoded(block: Any) -> tuple[NDArray[Any], Indices]:
    return encode(block, "y")


def _counted(encoded: tuple[NDArray[Any], Indices]) -> tuple[NDArray[Any], Indices]:
    return encoded[0], np.bincount(encoded[1])


def _itself(block: Any) -> Any:
    return block
