"""The door of `neighbors` and `close_pairs`: the rows that ask, and the rows that are searched."""

from typing import Any, NamedTuple

import numpy as np

from .._input import arguments, arrays, containers
from .._similarity.metrics import METRICS, Similarity, checked_points
from .._similarity.sources import similarity_of
from .._similarity.tables import warn_of_cosine


class Sides(NamedTuple):
    """The two are one object if X is searched among itself. Either may have no rows."""

    queries: Any
    rows: Any
    metric: str
    columns: dict[str, list[str] | None]  # their names, for each argument that was a frame

    @classmethod
    def checked(cls, X: object, among: object, metric: str) -> "Sides":
        metric = arguments.choice(metric, "metric", (*METRICS, "precomputed"))
        columns = {"X": arrays.column_names(X), "among": arrays.column_names(among)}
        queries = rows = _points(X, "X", metric)
        if among is not None and among is not X:
            if metric == "precomputed":
                raise ValueError(
                    "among must be None or X with metric='precomputed': X has no points"
                )
            arrays.check_order(columns["among"], columns["X"], "among")
            rows = _points(among, "among", metric)
        (m, d), n = queries.shape, rows.shape[0]
        if m and n and rows.shape[1] != d:
            raise ValueError(f"among has {rows.shape[1]} columns, but X has {d}")
        return cls(queries, rows, metric, columns)

    def similarity(self, call: str) -> Similarity:
        """The queries are its clients."""
        queries, rows, metric, columns = self
        names = ("X" if rows is queries else "among", "X")
        try:
            similarity = similarity_of(rows, queries, metric, names).for_search()
        except arrays.BadEntry as error:
            error.name_column(columns[error.args[0]])
            raise
        similarity.check_keys()
        if metric == "cosine":  # a few queries may well be alike, so the larger side is judged
            larger = rows if rows.shape[0] >= queries.shape[0] else queries
            warn_of_cosine(larger, call, "rows that differ may seem near")
        return similarity


def _points(value: Any, name: str, metric: str) -> Any:
    value = containers.loaded(value)
    if containers.height(value) == 0:
        return np.empty((0, 0))
    if metric != "precomputed":
        return checked_points(value, name, metric, may_be_sparse=True)
    if getattr(value, "ndim", 2) == 1:
        raise ValueError(
            "X must be square or rectangular with metric='precomputed', not of shape "
            f"{value.shape}; scipy.spatial.distance.squareform expands condensed distances"
        )
    if getattr(value, "shape", ())[1:] == (0,):  # nothing to search
        return np.empty(value.shape)
    return arrays.stored_matrix(value, "X")
