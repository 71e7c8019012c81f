"""Pictures of a selection. Needs the `plot` extra."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._core.types import Doubles
from ._docs import documented
from ._input import arguments, arrays
from ._input.sparse import Csr
from ._neighbors.nearest import Neighbors
from .optimizers._selection import Selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["gains", "proximity", "selection"]

_MOST_POINTS = 50_000
_MOST_NUMBERED = 30


@documented
def gains(selection: Selection, *, ax: Axes | None = None) -> Axes:
    """Draw each pick's gain. Where the curve flattens, more picks add little.

    Parameters
    ----------
    selection : Selection
        The result of an optimizer. Positive gains that span more than a factor of 30 get
        a logarithmic axis.
    $ax

    Returns
    -------
    $axes

    Raises
    ------
    TypeError
        If `selection` is not a `Selection`.
    $no_matplotlib

    Examples
    --------
    >>> import numpy as np
    >>> import csubmod as cs
    >>> from csubmod import plot
    >>> X = np.random.default_rng(0).normal(size=(200, 8))
    >>> ax = plot.gains(cs.select(X, 20))
    >>> ax.get_ylabel()
    'marginal gain'
    """
    if not isinstance(selection, Selection):
        raise TypeError(f"selection must be an optimizer's result, not {selection!r:.60}")
    ax, values = _axes(ax), selection.gains
    ax.plot(np.arange(1, len(values) + 1), values, marker="o" if len(values) <= 50 else None, ms=4)
    if len(values) and 0 < 30 * values.min() < values.max():
        ax.set_yscale("log")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="pick", ylabel="marginal gain")
    ax.set_title(f"{len(values)} picks, value {selection.value:.5g}")
    ax.grid(alpha=0.3)
    return ax


@documented
def proximity(
    found: Neighbors | Selection, threshold: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw a histogram of how near each row is to its nearest neighbour, or to its pick.

    Duplicates make a bump at the near end, and a good threshold for `deduplicate` lies in
    the dip before it.

    Parameters
    ----------
    found : Neighbors or Selection
        The result of `neighbors`, or a selection that has a `proximity`.
    threshold : float, optional
        Draw a line here, and count the rows on each side of it and on it.
    $ax

    Returns
    -------
    $axes

    Raises
    ------
    TypeError
        If `found` is neither.
    ValueError
        If the selection has no `proximity`, as one from `lazy_greedy` has not.
    $no_matplotlib

    Examples
    --------
    >>> import numpy as np
    >>> import csubmod as cs
    >>> from csubmod import plot
    >>> X = np.random.default_rng(0).normal(size=(200, 32))
    >>> X[:10] = X[10:20]
    >>> ax = plot.proximity(cs.neighbors(X), threshold=0.9)
    >>> ax.get_legend().get_texts()[0].get_text()
    '0.9: 180 rows below, 20 above'
    """
    if not isinstance(found, (Neighbors, Selection)):
        raise TypeError(f"found must be a result of neighbors or a Selection, not {found!r:.60}")
    if found.proximity is None:
        raise ValueError("this selection has no assignment, and so no proximity; use select")
    is_search = isinstance(found, Neighbors)
    values = found.proximity[:, :1] if is_search else found.proximity
    values = values[np.isfinite(values)]
    line = None if threshold is None else arguments.real(threshold, "threshold")
    ax = _axes(ax)
    # Proximities that differ only by rounding would leave no room for the bins' edges.
    low, high = (values.min(), values.max()) if len(values) else (0, 1)
    room = 0.5 * (abs(high) or 1) * (high - low <= 1e-9 * abs(high))
    ax.hist(values, bins=80, range=(low - room, high + room), color="0.6", log=len(values) > 0)
    if line is not None:
        counts = f"{(values < line).sum():,} rows below, {(values > line).sum():,} above"
        if on_it := (values == line).sum():  # as copies are, at a threshold of 1 or 0
            counts += f", {on_it:,} on it"
        ax.axvline(line, color="C3", label=f"{line:g}: {counts}")
        ax.margins(y=0.2)  # room for the legend, above the bars
        ax.legend(loc="upper left")
    to = "the nearest neighbour" if is_search else "the assigned pick"
    ax.set(xlabel=f"proximity to {to}", ylabel="rows")
    ax.grid(alpha=0.3)
    return ax


@documented
@arrays.naming_columns
def selection(X: object, selection: Selection | ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw the picks among the rows.

    The picks are numbered if there are at most 30. Of more than 50,000 rows, a sample is drawn.

    Parameters
    ----------
    X : array_like or sparse matrix of shape (n, d)
        The rows. More than two columns are shown by their first two principal components.
    selection : Selection or array_like of int
        The picks.
    $ax

    Returns
    -------
    $axes

    Raises
    ------
    $bad_input $no_matplotlib

    Examples
    --------
    >>> import numpy as np
    >>> import csubmod as cs
    >>> from csubmod import plot
    >>> X = np.random.default_rng(0).normal(size=(200, 8))
    >>> ax = plot.selection(X, cs.select(X, 5))
    >>> ax.get_title()
    '5 of 200 rows'
    """
    data = arrays.matrix(X, "X")
    arrays.extent(data, "X")
    n, d = data.shape
    picks = arguments.indices(selection, n, "selection")
    shown = np.arange(n)
    if n > _MOST_POINTS:
        shown = np.random.default_rng(0).choice(n, _MOST_POINTS, replace=False)
    rows = np.concatenate([shown, picks])
    if d > 2:
        points, labels = _principal(data[rows]), ("first component", "second component")
    else:
        part = data[rows]
        points = np.asarray(part.toarray() if isinstance(part, Csr) else part, np.float64)
        labels = ("column 0", "column 1" if d == 2 else "row")
        points = points if d == 2 else np.column_stack([points, rows])

    ax = _axes(ax)
    (x, y), chosen = points[: len(shown)].T, points[len(shown) :]
    size = float(np.clip(8000 / len(shown), 1.5, 16))
    ax.scatter(x, y, s=size, color="0.72", linewidths=0, label="all rows", rasterized=True)
    x, y = chosen.T
    ax.scatter(x, y, s=34, color="C3", edgecolors="white", linewidths=0.6, label="picks")
    if len(picks) <= _MOST_NUMBERED:
        for number, (x, y) in enumerate(chosen, 1):
            ax.annotate(str(number), (x, y), xytext=(4, 4), textcoords="offset points", fontsize=8)
    ax.set(xlabel=labels[0], ylabel=labels[1], title=f"{len(picks):,} of {n:,} rows")
    ax.legend(loc="best")
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("csubmod.plot needs Matplotlib: pip install matplotlib") from error
    return pyplot.subplots()[1]


def _principal(X: Any) -> Doubles:
    """The rows' first two principal components, by subspace iteration."""
    n, d = X.shape
    entry_rows = X.entry_rows() if isinstance(X, Csr) else None

    def times(V: Doubles, transposed: bool = False) -> Any:
        if entry_rows is None:
            return (X.T if transposed else X) @ V
        to, of, size = (X.indices, entry_rows, d) if transposed else (entry_rows, X.indices, n)
        return np.column_stack([np.bincount(to, X.data * v[of], size) for v in V.T])

    scores = np.random.default_rng(0).standard_normal((n, 6))
    for _ in range(12):
        scores = times(np.linalg.qr(times(scores - scores.mean(axis=0), transposed=True))[0])
    left, lengths, _ = np.linalg.svd(scores - scores.mean(axis=0), full_matrices=False)
    components = np.zeros((n, 2))
    components[:, : len(lengths)] = (left * lengths)[:, :2]
    return components
