"""Tasks, and the exchange of messages between regions."""

import itertools
import math
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import dask
import numpy as np
from numpy.typing import NDArray

from ..optimizers._quotas import Quotas

_RADIX = 12  # the most pieces that one relay cuts its messages into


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
    if isinstance(value, Quotas):
        return Quotas(*map(_aligned, vars(value).values()))
    return value


def batched(items: list[Any], size: int) -> list[list[Any]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def reduced(function: Callable[..., object], items: list[Any], *first: object) -> Any:
    """`function(*first, *items)`, in a tree."""
    while len(items) > _RADIX:
        items = [later(function, *first, *group) for group in batched(items, _RADIX)]
    return later(function, *first, *items)


def exchange(messages: list[Any], count: int) -> list[Any]:
    """What each of `count` regions receives, in the order of the senders.

    Messages pass a few layers of relays, so that the tasks grow as count * log(count). Each relay
    takes as many messages as it cuts pieces, so it holds about as much as one sender did.
    """

    def route(groups: list[list[Any]], low: int, high: int) -> list[Any]:
        if high - low == 1:
            return [later(_joined, *(message for group in groups for message in group))]
        pieces = math.ceil((high - low) ** (1 / math.ceil(math.log(high - low, _RADIX))) - 1e-9)
        edges = low + (high - low) * np.arange(pieces + 1) // pieces
        cut = [later(_cut, edges, *group) for group in groups]
        return [
            arrived
            for i, (first, last) in enumerate(itertools.pairwise(edges.tolist()))
            for arrived in route(batched([parts[i] for parts in cut], pieces), first, last)
        ]

    return route(batched(messages, 1), 0, count)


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
        pieces = piece_of[parcel.to.astype(np.intp) - edges[0]]
        ends = np.cumsum(np.bincount(pieces, minlength=len(edges) - 1))
        places: Sequence[Any] = list(map(slice, [0, *ends[:-1]], ends))
        if (pieces[1:] < pieces[:-1]).any():
            places = np.split(np.argsort(pieces, kind="stable"), ends[:-1])
        return [Parcel(parcel.to[at], [column[at] for column in parcel.columns]) for at in places]

    cut = [list(zip(*map(pieces_of, message), strict=True)) for message in messages]
    return [_joined(*each) for each in zip(*cut, strict=True)]
