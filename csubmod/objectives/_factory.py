"""The `objective(rows)` argument of the methods that see a part of the data at a time."""

from collections.abc import Callable, Collection
from typing import Any, TypeAlias

from .._input import arrays
from .._similarity.bits import PACKED_METRICS
from ._base import Objective

Factory: TypeAlias = Callable[[Any], Objective]


def checked_factory(objective: object) -> Factory:
    if not callable(objective):
        raise TypeError(
            "objective must build an objective from rows: pass a class such as FeatureBased, or "
            f"a functools.partial of one, not {objective!r:.60}"
        )
    return objective


def packed_metric(*functions: object) -> str | None:
    """The metric of packed bits that a `functools.partial` among these sets, if any. Its rows must
    stay the integers that they are, where other objectives get floats.
    """
    metrics = (getattr(function, "keywords", {}).get("metric") for function in functions)
    return next((m for m in metrics if isinstance(m, str) and m in PACKED_METRICS), None)


def check_columns(f: Objective, names: list[str] | None) -> None:
    """For a caller that took the rows out of a frame with these columns."""
    for _, part in f._terms():
        arrays.check_order(part._client_columns, names, "clients")


def build(objective: Factory, rows: Any, user: str, mendable: Collection[str] = ()) -> Objective:
    """The objective over `rows`, if no argument but those `mendable` ties it to other rows."""
    try:
        f = objective(rows)
    except ValueError as error:
        if type(error) is ValueError and str(rows.shape[0]) in str(error):
            raise ValueError(
                f"{error}. {user} builds the objective on a part of the rows at a time, so "
                "whatever has a value for each row must be computed from those rows, and a graph "
                "or a kernel matrix cannot be used"
            ) from error
        raise
    except TypeError as error:
        if "dense unsigned integers" in str(error) and not packed_metric(objective):
            raise TypeError(
                f"{user} gives objective(rows) floats; for packed bits, objective must be a "
                "functools.partial that sets metric"
            ) from error
        raise
    if not isinstance(f, Objective):
        raise TypeError(f"objective(rows) must return an objective, not {f!r:.60}")
    if f.n != rows.shape[0]:
        raise ValueError(
            f"objective(rows) has {f.n} candidates for {rows.shape[0]} rows; build it from the "
            "rows that it is given"
        )
    for _, part in f._terms():
        if reasons := [why for name, why in part._row_dependent.items() if name not in mendable]:
            raise ValueError(
                f"{user} cannot use this {type(part).__name__}: {'. Also, '.join(reasons)}"
            )
    return f
