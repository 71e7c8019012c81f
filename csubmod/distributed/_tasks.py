"""Tasks, and the exchange of messages between regions."""

import itertools
import math
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import dask
import numpy as np
from numpy.typing import NDArray

_RADIX = 12  # the most pieces that one relay cuts its messages into
_LARGE = 2  # messages are, if a relay takes those of at most so many regions together


class Parcel(NamedTuple):
    """Row i of every column is on its way to region to[i]."""

    to: NDArray[Any]
    columns: Sequence[NDArray[Any]]


Message: TypeAlias = tuple[Parcel, ...]


def constant(value: object) -> Any:
    """A value for tasks, which Dask must not look into."""
    return dask.delayed(value, name=f"constant-{uuid.uuid4().hex}", traverse=False)


def later(function: Callable[..., object], *arguments: object) -> Any:
    """A delayed call. Its arrays may arrive at odd addresses, which the kernels cannot read."""
    return dask.delayed(_call)(
        function, *arguments, dask_key_name=f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    )


def _call(function: Callable[..., object], *arguments: object) -> object:
    return function(*map(_aligned, arguments))


def _aligned(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy() if value.ctypes.data % min(value.itemsize, 8) else value
    if isinstance(value, (tuple, list)):
        return getattr(value, "_make", type(value))(map(_aligned, value))
    return value


def batched(items: list[Any], size: int) -> list[list[Any]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def reduced(function: Callable[..., object], items: list[Any], *first: object) -> Any:
    """`function(*first, *items)`, in a tree."""
    while len(items) > _RADIX:
        items = [later(function, *first, *group) for group in batched(items, _RADIX)]
    return later(function, *first, *items)


def exchange(messages: list[Any], count: int, together: int = 1) -> list[Any]:
    """What each of `count` regions receives, in the order of the senders.

    Messages pass a few layers of relays, so that the tasks grow as count * log(count). A relay does
    the work of so many regions `together`, which suits small messages. Most of a large one is for
    the sender's own neighbourhood, so there it gets a relay to itself.
    """

    def route(groups: list[_Group], low: int, high: int) -> list[Any]:
        if high - low <= together:
            arrived = [message for group in groups for message in group.messages]
            if high - low == 1:
                return [later(_joined, *arrived)]
            parts = later(_cut, np.arange(low, high + 1), *arrived)
            return [parts[i] for i in range(high - low)]
        relays = -(-(high - low) // together)
        pieces = math.ceil(relays ** (1 / math.ceil(math.log(relays, _RADIX))) - 1e-9)
        edges = np.minimum(low + together * (relays * np.arange(pieces + 1) // pieces), high)
        cut = [(group, later(_cut, edges, *group.messages)) for group in groups]
        routed = []
        for i, (first, last) in enumerate(itertools.pairwise(edges.tolist())):
            near = range(first, last) if together <= _LARGE else range(0)
            sent = [_Group([parts[i]], group.place) for group, parts in cut]
            routed += route(_regrouped(sent, pieces, near), first, last)
        return routed

    own = [_Group([each], i * count // len(messages)) for i, each in enumerate(messages)]
    return route(_regrouped(own, together, range(0)), 0, count)


class _Group(NamedTuple):
    """What one relay takes."""

    messages: list[Any]
    place: int  # the region of their first sender


def _regrouped(groups: list[_Group], size: int, apart: range) -> list[_Group]:
    """So many at a time, in order. Those from the regions `apart` stay alone."""
    return [
        _Group([message for group in batch for message in group.messages], batch[0].place)
        for is_apart, run in itertools.groupby(groups, lambda group: group.place in apart)
        for batch in batched(list(run), 1 if is_apart else size)
    ]


def _joined(*messages: Message) -> Message:
    if len(messages) == 1:
        return messages[0]
    return tuple(
        Parcel(
            np.concatenate([parcel.to for parcel in parcels]),
            [np.concatenate(each) for each in zip(*(p.columns for p in parcels), strict=True)],
        )
        for parcels in zip(*messages, strict=True)
    )


def _cut(edges: NDArray[Any], *messages: Message) -> list[Message]:
    """For the regions from each edge up to the next."""
    piece_of = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    piece_of = piece_of.astype(np.min_scalar_type(len(edges)))

    def pieces_of(parcel: Parcel) -> list[Parcel]:
        pieces = piece_of[parcel.to - edges[0]]
        ends = np.cumsum(np.bincount(pieces, minlength=len(edges) - 1))
        places: Sequence[Any] = list(map(slice, [0, *ends[:-1]], ends))
        if (pieces[1:] < pieces[:-1]).any():
            places = np.split(np.argsort(pieces, kind="stable"), ends[:-1])
        return [Parcel(parcel.to[at], [column[at] for column in parcel.columns]) for at in places]

    cut = [list(zip(*map(pieces_of, message), strict=True)) for message in messages]
    return [_joined(*each) for each in zip(*cut, strict=True)]
