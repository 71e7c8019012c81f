"""Facility location."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.bare import small
from .._core.types import Doubles, Indices
from .._docs import documented
from .._input import arguments, arrays
from .._input.names import FacilityMetric
from .._input.neighbors import from_lists
from .._input.sparse import Csr
from .._similarity import precision, ranking, sources
from .._similarity.bits import PACKED_METRICS
from .._similarity.metrics import Similarity, checked_bandwidth
from .._similarity.sources import DenseFeatures, Source, Stored
from . import _mistakes
from ._base import GIVE_BANDWIDTH, IS_A_PART
from ._classes import Classes, checked_classes
from ._facility_family import GIVE_CLIENTS, Representatives, checked_points, span_of

_AMONG_ALL = "neighbours are chosen among all rows"
_NOTHING_COUNTS = (
    "no similarity is above floor, by default 0, for a client that has a weight and a higher cap; "
    "lower floor, or use ExemplarClustering for distances"
)
_PLAIN_FIELDS: dict[str, Any] = {"X": None, "metric": "cosine"} | dict.fromkeys(
    ("clients", "weights", "bandwidth", "floor", "cap", "n_neighbors", "within", "memory")
)


@documented
class FacilityLocation(Representatives):
    """How well the picks represent the rows: each row counts its most similar pick.

    The rows to represent are called clients. With s for the similarity::

        best[i] = max over j in A of s(j, i)
        f(A) = sum over clients i of weights[i] * max(0, min(cap[i], best[i]) - floor[i])

    It is monotone, and from features it needs no n-by-n matrix.

    Parameters
    ----------
    X : array_like or sparse matrix of shape (n, d)
        A row for each candidate; dense for "rbf". It is not copied, so leave it unchanged.
    metric : str, default "cosine"
        The similarity: "cosine", under which a row of zeros is similar to nothing, "dot" or
        "rbf". "tanimoto" takes 0s and 1s of any type: the shared bits over the bits in
        either, and 0 between two empty rows. "bit_tanimoto" is the same for packed bits,
        which are unsigned integers as `numpy.packbits` makes them. "bit_hamming" takes those
        too, and is 1 - 2 * differing / all bits, the cosine of the bits as 1s and -1s; a
        selection's `proximity` is then the number that differ. With "precomputed", X holds
        the similarities, a row for each candidate and a column for each client.
    $clients
    weights : array_like of shape (m,), optional
        How much each client counts, 0 or more; by default 1.
    $bandwidth
    floor : float or array_like of shape (m,), optional
        The similarity that a client has already. The default of 0 ignores negative
        similarities; -1 makes negative cosines count.
    cap : float or array_like of shape (m,), optional
        The similarity beyond which a client gains nothing; by default none.
    n_neighbors : int, optional
        Keep only this many of each client's most similar candidates. Short lists run dry,
        as a small sample of clients does: once all gains are 0, the remaining picks are just
        the first rows, and the optimizer warns.
    $within $memory

    Attributes
    ----------
    $used_bandwidth

    Raises
    ------
    $bad_input

    Warns
    -----
    AccuracyWarning
        If no precomputed similarity is above `floor`, as with negated distances, or if a sparse
        graph of nearest neighbours lacks its diagonal.

    See Also
    --------
    ExemplarClustering : The same idea with distances.

    Examples
    --------
    The row in the middle represents all three best, unless the last counts for more:

    >>> import csubmod as cs
    >>> X = [[1, 0], [1, 1], [0, 1]]
    >>> picked = cs.select(cs.FacilityLocation(X), 1)
    >>> picked.indices.tolist(), round(picked.value, 3)
    ([1], 2.414)
    >>> cs.select(cs.FacilityLocation(X, weights=[1, 1, 9]), 1).indices.tolist()
    [2]
    """

    _shown = ("metric",)

    @arrays.naming_columns
    def __init__(
        self,
        X: object,
        *,
        metric: FacilityMetric = "cosine",
        clients: object = None,
        weights: ArrayLike | None = None,
        bandwidth: float | None = None,
        floor: ArrayLike | None = None,
        cap: ArrayLike | None = None,
        n_neighbors: int | None = None,
        within: ArrayLike | None = None,
        memory: int | None = None,
    ) -> None:
        is_plain = (
            clients is weights is bandwidth is floor is cap is n_neighbors is memory is None
            and type(self) is FacilityLocation
            and isinstance(metric, str)
            and metric == "cosine"
        )
        if is_plain and within is None and (usual := small.working_size(X)):
            vars(self).update(
                n=len(X),  # type: ignore[arg-type]
                bandwidth=None,
                _size=usual,
                _few_rows=X,
                _fields={**_PLAIN_FIELDS, "X": X},
                _row_dependent={"clients": GIVE_CLIENTS},
                _why_no_value=None if IS_A_PART.get() else _NOTHING_COUNTS,
            )
            return
        if isinstance(metric, str) and metric in ("euclidean", "sqeuclidean", "manhattan"):
            raise ValueError(f"metric={metric!r} is a distance; use ExemplarClustering for it")
        metrics = ("cosine", "dot", "rbf", "tanimoto", *PACKED_METRICS, "precomputed")
        metric = arguments.choice(metric, "metric", metrics)
        bandwidth = checked_bandwidth(bandwidth, metric)
        self._memory = arguments.memory_bytes(memory)
        if n_neighbors is not None:
            n_neighbors = arguments.integer(n_neighbors, "n_neighbors", 1)

        self._check_clients(X, clients, metric)
        if bandwidth is None and metric == "rbf":
            self._row_dependent["bandwidth"] = GIVE_BANDWIDTH
        if n_neighbors is not None:
            self._row_dependent["n_neighbors"] = f"{_AMONG_ALL}; leave out n_neighbors"

        given = X
        if metric == "precomputed":
            arrays.check_by_column(X, weights=weights, floor=floor, cap=cap)
            X = arrays.stored_matrix(X, "X")
            self.n, m = X.shape
        else:
            X = checked_points(X, "X", metric)
            clients = None if clients is None else checked_points(clients, "clients", metric)
            left, right = sources.paired(X, clients, metric)
            self.n, m = left.shape[0], right.shape[0]
        self._set_clients(m, weights, floor, cap)
        codes = None if within is None else checked_classes(within, (self.n, m), clients)
        size = precision.size_for(self._weights)
        listed = n_neighbors is not None and n_neighbors < self.n

        if metric == "precomputed":
            extent = arrays.extent(X, "X")
            self._signed = extent[0] < 0
            if not (self._is_rebuilt or IS_A_PART.get()):
                _mistakes.check_matrix(X, extent, self._floor)
            self._whole = Stored(X)
        elif isinstance(left, Csr) and metric != "tanimoto":
            double = listed or size == 8 or left.dtype == np.float64
            source = sources.sparse_features(left, right, metric, double)
            if not double and precision.blurs_sparse(left, right, metric, self._floor, self._cap):
                source, double = sources.sparse_features(left, right, metric, True), True
            self._use_features(source, 8 if double else 4, given, clients)
        else:
            similarity = Similarity(
                left, right, metric, bandwidth, size=size, floor=self._floor, cap=self._cap
            )
            bandwidth = similarity.bandwidth
            self._use_features(DenseFeatures(similarity), similarity.size, given, clients)
        self.bandwidth = bandwidth

        whole = self._whole
        if self._floor is not None and self._floor.min() < 0:
            whole = sources.with_zeros(whole)
            self._watch_floor(_span(X, metric))
        if listed and n_neighbors:
            if codes is None:
                whole = ranking.neighbours(whole, n_neighbors, self._memory)
            vars(self)["_why_no_gain"] = (
                f"its lists of {n_neighbors} neighbours have run dry; "
                "raise n_neighbors, or leave it out and use select"
            )
        self._source, floor, cap = whole, self._floor, self._cap
        if metric == "bit_hamming":
            self._count_in_bits(8 * left[0].nbytes, m)
        self._fields = {
            "X": X,
            "metric": metric,
            "clients": clients,
            "weights": self._weights,
            "bandwidth": bandwidth,
            "floor": floor,
            "cap": cap,
            "n_neighbors": n_neighbors,
            "within": codes,
            "memory": self._memory,
        }
        if codes is not None:
            is_deferred = is_plain and not isinstance(X, Csr)
            self._split(Classes(codes, X, FacilityLocation) if is_deferred else Classes(codes))

    # The constructor sets these two, except on a few rows, where most runs never need them.
    @cached_property
    def _whole(self) -> Source:  # type: ignore[override]
        return DenseFeatures(Similarity(self._few_rows, self._few_rows, "cosine", size=self._size))

    @cached_property
    def _source(self) -> Source:  # type: ignore[override]
        return self._whole

    def _count_in_bits(self, width: int, m: int) -> None:
        """The tiles give -h for h bits that differ, where the similarity is 1 - 2 h / `width`."""
        floor, cap = np.zeros(m) if self._floor is None else self._floor, self._cap
        cap = None if cap is None else (cap - 1) * (width / 2)
        vars(self).update(_factor=2 / width, _floor=(floor - 1) * (width / 2), _cap=cap)

    def _set_clients(self, m: int, weights: object, floor: object, cap: object) -> None:
        if not IS_A_PART.get():  # a shard may be worth nothing where the whole is not
            self._why_no_value = _NOTHING_COUNTS
        if weights is not None:
            self._weights = arrays.non_negative(weights, "weights", m, "client")
        if floor is not None:
            self._floor = arrays.vector(floor, "floor", m, "client")
        if cap is not None:
            self._cap = arrays.vector(cap, "cap", m, "client", high=np.inf)

    @classmethod
    @documented
    @arrays.naming_columns
    def from_neighbors(
        cls,
        indices: ArrayLike,
        similarities: ArrayLike,
        *,
        n: int | None = None,
        weights: ArrayLike | None = None,
        floor: ArrayLike | None = None,
        cap: ArrayLike | None = None,
    ) -> FacilityLocation:
        """Build it from each client's nearest candidates.

        The lists may come from `neighbors`, faiss, hnswlib or scikit-learn. A candidate serves
        only the clients that list it, and `assign` gives -1 to a client that lists no pick.
        So where the clients are the candidates, each must list itself: give `neighbors` `among=X`.

        Parameters
        ----------
        indices : array_like of int, of shape (m, t)
            The candidates that each client lists. -1 is padding.
        similarities : array_like of shape (m, t)
            Their similarities to the client. Larger is nearer, so convert distances first.
        n : int, optional
            The number of candidates; by default that of the clients.
        weights : array_like of shape (m,), optional
            How much each client counts; by default 1.
        floor : float or array_like of shape (m,), optional
            The similarity that a client has already; by default 0.
        cap : float or array_like of shape (m,), optional
            The similarity beyond which a client gains nothing; by default none.

        Returns
        -------
        FacilityLocation
            The objective.

        Raises
        ------
        $bad_input

        Warns
        -----
        AccuracyWarning
            If the similarities rise along every row, as distances do, or none is above `floor`.
            Also if there are as many candidates as clients and no row lists itself.

        Examples
        --------
        >>> import numpy as np
        >>> import csubmod as cs
        >>> X = np.random.default_rng(0).normal(size=(200, 8))
        >>> found = cs.neighbors(X, 16, among=X)  # each row itself, and 15 others
        >>> len(cs.select(cs.FacilityLocation.from_neighbors(*found), 20))
        20
        """
        lists = from_lists(indices, similarities, n)
        per_client = {"weights": weights, "floor": floor, "cap": cap}
        f = cls._from_fields({"lists": lists, "metric": "precomputed", **per_client})
        _mistakes.check_lists(lists, f._floor)
        return f

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> FacilityLocation:
        if "lists" not in fields:
            return super()._from_fields(fields)
        f, lists = cls.__new__(cls), fields["lists"]
        f.n, f.bandwidth = lists.shape[0], None
        f._set_clients(lists.shape[1], fields["weights"], fields["floor"], fields["cap"])
        f._source = f._whole = Stored(lists)
        f._row_dependent = {"indices": f"{_AMONG_ALL}; pass features"}
        f._why_no_gain = (
            "its lists of neighbours have run dry; pass longer ones, or use select on features"
        )
        if f._floor is not None and f._floor.min() < 0:
            f._watch_floor(span_of(lists))
        f._fields = {**fields, "weights": f._weights, "floor": f._floor, "cap": f._cap}
        return f

    def _nearest_stored(self, items: Indices) -> tuple[Indices, Doubles]:
        if "lists" in self._fields:
            return ranking.nearest_stored(self._whole, items)
        if self._signed:
            return ranking.nearest_stored(sources.with_zeros(self._whole), items)
        return ranking.nearest_stored(self._whole, items, least=0)


def _span(X: Any, metric: str) -> float:
    if metric == "precomputed":
        return span_of(X)
    size = span_of(X) if metric == "dot" else 1.0
    return size * size
