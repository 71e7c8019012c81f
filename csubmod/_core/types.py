"""The shapes of data that the compiled modules take."""

from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Doubles: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Singles: TypeAlias = NDArray[np.float32]
Ids: TypeAlias = NDArray[np.int32]
Starts: TypeAlias = NDArray[np.int64]

# NumPy has no such type, so it is kept as its bits, on which no arithmetic can be done by mistake.
BFLOAT16 = np.dtype([("bfloat16", np.uint16)], align=True)


class Groups(NamedTuple):
    """Group g is the rows members[starts[g]:starts[g + 1]], which a result calls by `labels`."""

    starts: Starts
    members: Indices
    labels: Ids


class QuotaArrays(Protocol):
    """Item j is in groups[starts[j]:starts[j + 1]], and group g takes at most limits[g] items."""

    @property
    def starts(self) -> Starts: ...
    @property
    def groups(self) -> Ids: ...
    @property
    def limits(self) -> Indices: ...


class NeighborLists(NamedTuple):
    """Client i's list is [starts[i]:starts[i + 1]], the best first, and padded with -1."""

    starts: Starts
    ids: Ids
    values: Singles


class Side(NamedTuple):
    """Rows as the tiles see them: matrix * unit - shift, or each row times its scale."""

    matrix: Floats
    unit: float = 1.0
    shift: Floats | None = None
    scales: Doubles | None = None


class CsrArrays(Protocol):
    """Compressed rows whose columns are in range."""

    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def indptr(self) -> NDArray[np.int64]: ...
    @property
    def indices(self) -> NDArray[np.int32]: ...
    @property
    def data(self) -> Floats: ...
