"""The regions' picks, merged under one threshold on their gains."""

from typing import Any, NamedTuple

import dask
import numpy as np

from .._core.types import Doubles, Indices
from ._shards import Data

_STEP = 256  # picks between two gains that a region reports


class Order(NamedTuple):
    """A region's own picks, by gains that never rise."""

    ids: Indices
    gains: Doubles
    groups: Indices
    evaluations: int

    def outline(self) -> tuple[Doubles, int]:
        return self.gains[_STEP - 1 :: _STEP].copy(), self.evaluations

    def head(self, length: int) -> "Order":
        return Order(self.ids[:length], self.gains[:length], self.groups[:length], 0)


def merged(
    data: Data, orders: list[Any], outlines: list[Any], k: int, quotas: Indices | None
) -> tuple[Indices, Doubles]:
    """The k largest gains that the quotas allow. Only about so many leave the workers."""
    steps = np.concatenate([outline for outline, _ in outlines])
    owners = np.repeat(np.arange(len(orders)), [len(outline) for outline, _ in outlines])
    owners, wanted = owners[np.argsort(-steps, kind="stable")], -(-k // _STEP)
    while True:
        lengths = _STEP * (1 + np.bincount(owners[:wanted], minlength=len(orders)))
        heads = data.compute(
            [dask.delayed(Order.head)(*pair) for pair in zip(orders, lengths.tolist(), strict=True)]
        )
        ids, gains, groups = (np.concatenate([head[i] for head in heads]) for i in range(3))
        order = np.argsort(-gains, kind="stable")
        if wanted < len(owners):  # beyond the last step that was asked for, some picks are missing
            sure = np.zeros(len(ids), bool)
            ends = np.cumsum([len(head.ids) for head in heads])
            sure[
                (ends - 1)[[len(head.ids) == n for head, n in zip(heads, lengths, strict=True)]]
            ] = True
            order = order[: np.argmax(sure[order]) + 1] if sure.any() else order
        if quotas is not None:
            by_group = np.argsort(groups[order], kind="stable")
            sorted_groups = groups[order][by_group]
            earlier = np.arange(len(order)) - sorted_groups.searchsorted(sorted_groups)
            order = order[np.sort(by_group[earlier < quotas[sorted_groups]])]
        if len(order) >= (k if quotas is None else min(k, quotas.sum())) or wanted >= len(owners):
            return ids[order[:k]], gains[order[:k]]
        wanted *= 2
