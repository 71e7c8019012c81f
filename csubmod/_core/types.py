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
# A byte of packed bits. The kernels count its bits, or else read them as eight features of 0 or 1.
BITS = np.dtype([("bits", np.uint8)])


class Cells(NamedTuple):
    """Cell c is the rows members[starts[c]:starts[c + 1]], which lie around centres[c].

    If `centres` has a single row, all cells share it. A result calls a member by its place in
    `members`, plus `first_label`. If it has `labels`, lists call it by that instead.
    """

    starts: Starts
    members: Indices
    centres: Doubles | None = None  # scaled as the tiles see the rows, but not shifted
    first_label: int = 0
    labels: Ids | None = None


class Visits(NamedTuple):
    """Cell c is visited by clients[begins[c]:ends[c]]."""

    begins: Starts
    ends: Starts
    clients: Ids


class Demand(NamedTuple):
    """What each client asks of its best pick, or None: as in `FacilityLocation`."""

    floor: Doubles | None = None
    cap: Doubles | None = None
    weights: Doubles | None = None

    def of(self, rows: Indices) -> "Demand":
        return Demand(*(None if values is None else values[rows] for values in self))

    def odds(self, clients: int) -> Doubles:
        """How much likelier than the mean each should be in a sample."""
        if self.weights is None or not self.weights.any():
            return np.ones(clients)
        scaled = self.weights / self.weights.max()
        odds: Doubles = 0.2 + 0.8 * scaled / scaled.mean()
        return odds

    def worth(self, similarities: Doubles) -> Doubles:
        """What they add to the value. The last axis is the clients'."""
        capped = similarities if self.cap is None else np.minimum(similarities, self.cap)
        rises = np.maximum(capped if self.floor is None else capped - self.floor, 0)
        return rises if self.weights is None else rises * self.weights


class QuotaArrays(Protocol):
    """Item j is in groups[starts[j]:starts[j + 1]], and group g takes at most limits[g] items."""

    @property
    def starts(self) -> Starts: ...
    @property
    def groups(self) -> Ids: ...
    @property
    def limits(self) -> Indices: ...
    @property
    def needs(self) -> Indices | None: ...
    @property
    def spare(self) -> int: ...


ENTRY = np.dtype([("label", np.int32), ("value", np.float32)])


class NeighborLists(NamedTuple):
    """Client i's list is entries[starts[i]:starts[i + 1]], the best first, padded with label -1."""

    starts: Starts
    entries: NDArray[Any]  # of ENTRY


class Layers(NamedTuple):
    """Weighed lists both ways: candidate j is in those of clients[starts[j]:starts[j + 1]]."""

    lists: NeighborLists
    lengths: Ids  # how many of each list's values are above 0
    starts: Starts
    clients: Ids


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
