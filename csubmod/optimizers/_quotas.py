"""The most and the fewest picks from each group. Without minimums, groups may overlap."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._core.types import Ids, Indices, Starts
from .._input import arguments, arrays, containers, sparse
from .._input.labels import as_mapping, encode, in_order
from .._input.names import Shares
from .._input.sparse import Csr
from ._shares import SHARES

QuotasArgument: TypeAlias = int | Shares | Mapping[Any, int] | Sequence[int] | None
MinimumsArgument: TypeAlias = int | Mapping[Any, int] | None
_NOTHING: Indices = np.empty(0, np.intp)
_SAVED = "csubmod memberships"  # the key under which a selection keeps overlapping groups


@dataclass(frozen=True, eq=False)
class Quotas:
    """Item j is in groups[starts[j]:starts[j + 1]], and group g takes at most limits[g] items."""

    starts: Starts
    groups: Ids
    limits: Indices
    overlap: bool = False  # if not, groups[j] is item j's one group
    needs: Indices | None = None  # each group's minimum less its picks
    spare: int = 0  # the picks that no minimum needs

    def of(self, items: Indices) -> tuple[Indices, Ids]:
        """Every membership of these items: the item's position, and the group."""
        if not self.overlap:
            return np.arange(len(items)), self.groups[items]
        shape = len(self.starts) - 1, len(self.limits)
        rows = Csr(shape, self.starts, self.groups, np.broadcast_to(0.0, self.groups.shape))[items]
        return rows.entry_rows(), rows.indices

    def used(self, items: Indices) -> Indices:
        return np.bincount(self.of(items)[1], minlength=len(self.limits))

    def less(self, items: Indices, leaving: Indices = _NOTHING) -> "Quotas":
        """What is left once `items` are picked and `leaving` are put back."""
        used = self.used(items) - self.used(leaving) if len(leaving) else self.used(items)
        if self.needs is None:
            return replace(self, limits=self.limits - used)
        needs = self.needs - used
        spare = self.spare - int(used.sum() + needs.clip(0).sum() - self.needs.clip(0).sum())
        return replace(self, limits=self.limits - used, needs=needs, spare=spare)

    def among(self, items: Indices) -> "Quotas":
        """The same for these items alone, which it then numbers from 0. Groups must not overlap."""
        starts = np.arange(len(items) + 1, dtype=np.int64)
        return replace(self, starts=starts, groups=self.groups[items])

    def times(self, factor: int) -> "Quotas":
        needs = None if self.needs is None else factor * self.needs
        return replace(self, limits=factor * self.limits, needs=needs, spare=factor * self.spare)

    def open_groups(self) -> NDArray[np.bool_]:
        """Whether each group can take one more pick."""
        if self.needs is None or self.spare > 0:
            return self.limits > 0
        return (self.limits > 0) & (self.needs > 0)

    def in_turn(self, items: Indices) -> Indices:
        """The places of those that fit if each is picked in turn. Groups must not overlap."""
        groups = self.groups[items]
        order, ranks = np.argsort(groups, kind="stable"), np.empty(len(items), np.intp)
        ranks[order] = np.arange(len(items)) - groups[order].searchsorted(groups[order])
        fits = ranks < self.limits[groups]
        if self.needs is not None:
            is_extra = fits & (ranks >= self.needs[groups])
            fits &= ~is_extra | (np.cumsum(is_extra) <= self.spare)
        return np.flatnonzero(fits)

    def first_fitting(self, items: Indices, k: int) -> Indices:
        """Up to k of the items: each in turn, unless one of its groups is full."""
        if not self.overlap:
            return items[self.in_turn(items)[:k]]
        room, taken = self.limits.copy(), list[int]()
        for item in items:
            if len(taken) == k:
                break
            groups = self.groups[self.starts[item] : self.starts[item + 1]]
            if room[groups].all():
                room[groups] -= 1
                taken.append(item)
        return np.array(taken, np.intp)

    def have_room(self, items: Indices, leaving: Indices) -> NDArray[np.bool_]:
        positions, groups = self.of(items)
        full = ~self.less(_NOTHING, leaving).open_groups()[groups]
        return np.asarray(np.bincount(positions[full], minlength=len(items)) == 0)

    def most_picks(self, pool: Indices) -> int:
        free = np.count_nonzero(self.starts[pool] == self.starts[pool + 1]) if self.overlap else 0
        return min(len(pool), int(free + np.minimum(self.used(pool), self.limits).sum()))

    def keywords(self) -> dict[str, Any]:
        """The same again, as plain arrays and numbers."""
        if self.overlap:
            return {
                "groups": {_SAVED: (self.starts, self.groups, len(self.limits))},
                "quotas": self.limits,
            }
        keywords = {"groups": self.groups, "quotas": dict(enumerate(self.limits.tolist()))}
        if self.needs is not None:
            keywords["minimums"] = dict(enumerate(self.needs.tolist()))
        return keywords


def labelled(codes: NDArray[Any], limits: Indices) -> Quotas:
    return Quotas(np.arange(len(codes) + 1, dtype=np.int64), codes.astype(np.int32), limits)


@arrays.naming_columns
def checked_quotas(
    groups: Any, quotas: Any, minimums: Any, n: int, k: int | None, barred: NDArray[Any] | None
) -> Quotas | None:
    """k and the rows that cannot be picked matter only to minimums and to shares of k."""
    if (groups is None) != (quotas is None and minimums is None):
        raise ValueError("groups and quotas or minimums go together; pass both or neither")
    if groups is None:
        return None
    groups = containers.loaded(groups)
    if (members := _memberships(groups)) is not None:
        if minimums is not None:
            raise ValueError("minimums need 1-D labels, one for each item, not groups that overlap")
        starts, ids, count = members
        if len(starts) != n + 1:
            raise ValueError(f"groups needs one row for each item ({n}), not {len(starts) - 1}")
        columns = containers.column_labels(groups) or list(range(count))
        return Quotas(starts, ids, _at_most(n, _for_columns(quotas, columns)), True)

    labels, codes = encode(groups, "groups")
    if len(codes) != n:
        raise ValueError(f"groups needs one label for each item ({n}), not {len(codes)}")
    sizes = np.bincount(codes if barred is None else np.delete(codes, barred), None, len(labels))
    limits, needs = limits_and_needs(labels, sizes, quotas, minimums, n, k)
    if needs is None:
        return labelled(codes, limits)
    spare = min(arguments.integer(k, "k"), int(sizes.sum())) - int(needs.sum())
    return replace(labelled(codes, limits), needs=needs, spare=spare)


def limits_and_needs(
    labels: NDArray[Any], sizes: Indices, quotas: Any, minimums: Any, n: int, k: int | None
) -> tuple[Indices, Indices | None]:
    """The most picks for each label, up to n, and the fewest if there are minimums.

    `sizes` counts each label's candidates.
    """
    if isinstance(quotas, str):
        arguments.choice(quotas, "quotas (besides an integer or a mapping)", tuple(SHARES))
    else:
        limits = _at_most(n, _quota_list(n if quotas is None else quotas, labels))
        if minimums is None:
            return limits, None
    if k is None:
        rule = f"quotas={quotas!r} shares out" if minimums is None else "minimums are a part of"
        raise ValueError(f"{rule} k, so k cannot be None")

    count = min(arguments.integer(k, "k"), int(sizes.sum()))
    needs = np.minimum(_minimums(0 if minimums is None else minimums, labels, n), sizes)
    if needs.sum() > count:
        raise ValueError(
            f"minimums add up to {needs.sum()} picks, but k is {count}; lower them, or raise k"
        )
    if isinstance(quotas, str):
        limits = SHARES[quotas](count, sizes, needs)
    elif (needs > limits).any():
        g = int(np.argmax(needs > limits))
        raise ValueError(
            f"the label {labels.tolist()[g]!r} has a minimum of {needs[g]}, above its quota of "
            f"{limits[g]}; lower the one, or raise the other"
        )
    return limits, None if minimums is None else needs


def _at_most(n: int, limits: list[int]) -> Indices:
    return np.array([min(limit, n) for limit in limits], np.intp)


def _minimums(minimums: Any, labels: NDArray[Any], n: int) -> Indices:
    if (mapping := as_mapping(minimums, "minimums")) is None:
        if not hasattr(minimums, "__index__") or np.ndim(minimums):
            raise TypeError(
                f"minimums must be an integer or a mapping from label, not {minimums!r:.60}"
            )
        return np.full(len(labels), min(arguments.integer(minimums, "minimums"), n), np.intp)
    codes = {label: code for code, label in enumerate(labels.tolist())}
    found = {
        codes[key] if key in codes else _code_of(key, labels): min(
            arguments.integer(least, f"minimums[{key!r}]"), n
        )
        for key, least in mapping.items()
    }
    if list(found) == [-1]:  # one fold or batch may lack some, but this is likely a mistake
        raise ValueError(
            f"minimums names no label that groups has: {list(mapping)!r:.60} are not among "
            f"{labels.tolist()!r:.60}"
        )
    return np.array([found.get(code, 0) for code in range(len(labels))], np.intp)


def _code_of(key: Any, labels: NDArray[Any]) -> int:
    """-1 if there is none. NumPy's dates equal Python's, but hash differently."""
    for code, label in enumerate(labels):
        with contextlib.suppress(TypeError, ValueError):
            if key == label:
                return code
    return -1


def is_matrix(groups: Any) -> bool:
    first = groups[0] if isinstance(groups, list) and groups else None
    nested = isinstance(first, list) or (isinstance(first, np.ndarray) and first.ndim > 0)
    return nested or len(getattr(groups, "shape", ())) == 2


def _memberships(groups: Any) -> tuple[Starts, Ids, int] | None:
    if isinstance(groups, dict) and _SAVED in groups:
        starts, ids, count = groups[_SAVED]
        return np.array(starts), np.array(ids), count
    if not is_matrix(groups):
        return None
    shape = (len(groups), len(groups[0])) if isinstance(groups, list) else groups.shape
    if shape[1] == 1 and not sparse.is_sparse(groups):
        _check_single_group(groups)
    matrix = arrays.points(groups, "groups")
    rule = "a matrix of groups holds True or False; labels must be 1-D"
    arrays.extent(matrix, "groups", 0, 1, rule)
    rows = matrix if isinstance(matrix, Csr) else sparse.from_dense(arrays.plain(matrix))
    if (between := (rows.data != 0) & (rows.data != 1)).any():
        raise arrays.bad_entry(
            "groups", rows.place(int(between.argmax())), rows.data[between][0], rule
        )
    ones = rows.where(rows.data != 0)
    return ones.indptr, ones.indices, rows.shape[1]


def _check_single_group(column: Any) -> None:
    """Labels of 0 and 1 would be read as one group, and leave the rows of 0 without a limit."""
    try:
        array = arrays.unwrapped(column, "groups")
        is_clear = array.dtype == bool or array.shape[1] > 1  # a frame's column may hold vectors
    except TypeError:  # text
        is_clear = False
    if not is_clear:
        raise ValueError(
            "groups is a matrix of one column; labels must be 1-D, as frame['y'] and y.ravel() "
            "are, and the members of a single group must be booleans"
        )


def _for_columns(quotas: Any, columns: list[Any]) -> list[int]:
    if isinstance(quotas, str):
        raise ValueError("overlapping groups need quotas as an integer, or one for each column")
    if as_mapping(quotas, "quotas") is not None or not np.ndim(quotas):
        return _quota_list(quotas, np.fromiter(columns, object, len(columns)))
    if len(quotas) != len(columns):
        raise ValueError(
            f"quotas needs one value for each column of groups ({len(columns)}), not {len(quotas)}"
        )
    return [arguments.integer(limit, f"quotas[{i}]") for i, limit in enumerate(quotas)]


def _quota_list(quotas: Any, labels: NDArray[Any]) -> list[int]:
    if (mapping := as_mapping(quotas, "quotas")) is not None:
        limits = zip(labels.tolist(), in_order(mapping, labels, "quotas", "the label"), strict=True)
        return [arguments.integer(limit, f"quotas[{label!r}]") for label, limit in limits]
    if not hasattr(quotas, "__index__") or np.ndim(quotas):
        raise TypeError(f"quotas must be an integer or a mapping from label, not {quotas!r:.60}")
    return [arguments.integer(quotas, "quotas")] * len(labels)
