"""The entries that many docstrings share, written once.

In a docstring under `@documented`, a line such as `$initial $threads` stands for those entries.
"""

from typing import TypeVar

_Public = TypeVar("_Public")

# Each entry follows its `$name`.
_ENTRIES = """
$f
f : Objective
    What to maximize, such as `FacilityLocation(X)`.
$k
k : int, optional
    How many rows to pick. It may be left out if another keyword, such as `target` or
    `quotas`, ends the run.
$initial
initial : array_like of int or bool, optional
    Rows that are chosen already, as positions or a mask. New picks add to them. They
    are not among the returned picks, and count towards no limit, not even k.
$candidates
candidates : array_like of int or bool, optional
    The rows that may be picked, as positions or a mask; by default all.
$min_gain
min_gain : float, optional
    Stop when no candidate gains more than this.
$target
target : float, optional
    Stop once the value reaches this. A target out of reach is no error, so compare
    the result's `value` with it, allowing a few parts in 10 million for rounding.
$costs
costs : array_like of shape (n,), optional
    What each row costs, 0 or more. It needs a `budget` to spend, or a `target` to
    reach cheaply.
$budget
budget : float, optional
    The most that the picks' `costs` may add up to. It may end the run before k.
$groups
groups : array_like of shape (n,) or (n, g), optional
    A label for each row, such as its class, for `quotas` and `minimums`. Groups that
    overlap are a boolean matrix with a column for each. A single column that is not
    boolean is refused, since it may be labels.
$quotas
quotas : int, mapping, array_like, "proportional" or "balanced", optional
    The most picks from each group, which may end the run before k: one number for
    all, a mapping from every label, or one for each column of a matrix of groups.
    "proportional" shares out k by the groups' candidates and the largest remainder.
    "balanced" shares it equally; what a small group cannot take goes equally to the
    others, and an odd pick to the larger group.
$minimums
minimums : int or mapping, optional
    The fewest picks from each group, or all candidates of a smaller one. A label that
    a mapping leaves out has none. Under "proportional" quotas, small groups are raised
    at the cost of the others. Minimums need k, must fit within it and within given
    quotas, and cannot go with overlapping groups, costs, `min_gain` or `target`.
$batch_size
batch_size : int, optional
    How many out-of-date gains are computed again at once. It changes the speed and
    `evaluations`; 1 gives the textbook's count.
$threads
threads : int, optional
    The most threads to use, which never changes the result. By default it follows
    `OMP_NUM_THREADS`, threadpoolctl, CPU affinity and cgroup quotas.
$progress
progress : bool or callable, default False
    True shows a bar. A function is called as `progress(picked, k)`, and may raise to
    stop the run.
$progress_in_percent
progress : bool or callable, default False
    True shows a bar. A function is called as `progress(percent, 100)`, and may raise
    to stop the run.
$rng
rng : int or numpy.random.Generator, optional
    A seed, or anything else that `numpy.random.default_rng` takes. Without one, each
    call draws afresh.
$fixed_rng
rng : int, numpy.random.Generator or None, default 0
    A seed, or anything else that `numpy.random.default_rng` takes. The default gives
    the same result at every call.
$bad_input
TypeError, ValueError
    If an argument has a wrong type or value. The message names it.
$bad_run
TypeError, ValueError
    If an argument has a wrong type or value, if k is above the number of candidates
    outside `initial`, or if nothing would end the run.
$bad_entries
TypeError, ValueError
    If an argument has a wrong type or value. A negative entry is one, since f would
    not be submodular.
$bad_positions
TypeError, ValueError
    If a position is not an integer from 0 to n - 1, or a mask is not of length n.
$no_gain
AccuracyWarning
    If picks gain nothing because the objective's sample of clients, or its lists of
    neighbours, have run dry, or because no similarity is above its floor. Such picks are no
    better than random rows.
$metric
metric : str, default "cosine"
    How rows are compared: by the similarity "cosine", "dot" or "tanimoto" (for 0s and
    1s), or by the distance "euclidean", "sqeuclidean" or "manhattan". "bit_tanimoto" and
    "bit_hamming", the number of bits that differ, take packed bits: unsigned integers
    as `numpy.packbits` makes them, or a 1-D array of hashes. With
    "precomputed", X is a square matrix of similarities, dense or sparse, whose entry
    [i, j] compares row j with a pick or neighbour i. To use distances there, negate
    them. An absent entry is 0 if some entries are positive and none is negative, and
    otherwise it is no neighbour.
$rows
X : array_like or sparse matrix of shape (n, d)
    A row for each item; there may be none. Sparse rows stay sparse for "cosine", "dot",
    "tanimoto" and "precomputed". For a distance they are made dense. With only a few dozen
    columns, a dense array is faster.
$clients
clients : array_like of shape (m, d), optional
    The rows that the picks are to represent; by default X. A sample of X makes time
    linear in n, but needs tens of clients for each pick; for a large k use `select`.
$within
within : array_like of shape (n,), optional
    A label for each row, such as its class. A client then counts only picks of its own
    label, and is assigned -1 if there is none. It costs as much as the classes one by
    one, and a copy of X. It cannot go with `clients`, and gets only the simple bound
    of `upper_bound` and the slower swaps of `refine`.
$memory
memory : int, optional
    The working memory of one run, in bytes; by default half of what is free. It
    changes the speed and never an exact result, but too little shortens the lists of
    `select`.
$bandwidth
bandwidth : float, optional
    The width of "rbf", which is `exp(-|x - y|^2 / bandwidth^2)`. By default it is the
    median distance among 256 fixed rows.
$used_bandwidth
bandwidth : float or None
    The width that "rbf" uses.
$amounts
X : array_like or sparse matrix of shape (n, d)
    How much of each column each row has, 0 or more. It is not copied, so leave it
    unchanged.
$column_weights
weights : array_like of shape (d,), optional
    How much each column counts, 0 or more; by default 1.
$indices
indices : array_like of int or bool, or Selection
    A set of rows, as positions or a mask.
given : array_like of int or bool, optional
    More rows of the set, such as `Selection.initial`.
$ax
ax : matplotlib.axes.Axes, optional
    Where to draw; by default in a new figure.
$axes
matplotlib.axes.Axes
    The axes that hold the picture.
$no_matplotlib
ImportError
    If Matplotlib, the `plot` extra, is not installed.
$shards
X : array_like of shape (n, d), or a list of them
    Dense rows: a Dask array, frame or Series of vectors, a Zarr array, a memory map, an
    array, or a list of those as shards. Workers must be able to open its files.
$client
client : distributed.Client, optional
    The cluster to run on; by default Dask's current scheduler.
"""
_SHARED = {name: lines for name, *lines in map(str.splitlines, _ENTRIES.split("$")[1:])}


def documented(public: _Public) -> _Public:
    """Fill in the docstring of a function or class, and return that same object."""
    if public.__doc__:  # which python -OO strips
        lines = []
        for line in public.__doc__.split("\n"):
            indent, mark, names = line.partition("$")
            if mark and not indent.strip():
                lines += [indent + text for name in names.split(" $") for text in _SHARED[name]]
            else:
                lines.append(line)
        public.__doc__ = "\n".join(lines)
    return public
