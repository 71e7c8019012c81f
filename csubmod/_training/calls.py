"""The two public calls, which check their arguments and run the steps in turn."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core.types import Doubles, Indices
from .._docs import documented
from .._input import arguments, containers
from .._input.arguments import Seed
from .._input.labels import encode
from .._input.names import Metric
from .._neighbors.nearest import neighbors
from .._neighbors.settings import Settings
from .._progress import Phases, ProgressArgument, in_phases
from .._similarity.metrics import METRICS, NORMS, checked_square
from .._similarity.tables import on_behalf_of, warn_of_cosine
from ..objectives._classes import Classes
from ..optimizers._by_class import merged
from ..optimizers._constraints import Constraints
from ..optimizers._quotas import MinimumsArgument, QuotasArgument, labelled
from ..optimizers._review import reviewed
from ..optimizers._selection import WithWeights
from .picks import class_picks, objective_on, roles_in_class
from .shares import class_shares
from .trust import Tally, tally, thresholds, warn_if_uninformative
from .vote import VOTERS, vote

_VOTE_SHARE = 0.7  # of the progress bar


@documented
def label_support(
    X: object,
    y: ArrayLike,
    *,
    metric: Metric = "cosine",
    effort: float = 1.0,
    rng: Seed = 0,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Doubles:
    """Measure how far each row's neighbours agree with its label.

    A row's 20 nearest rows vote for their own labels, each with a weight of 1 / sqrt(rank).
    Its support is the vote for its label over the largest vote for any label. The vote of a
    class that is larger than the row's own is scaled down by the ratio of their sizes, so being
    rare does not count against a class. The rows of least support are the likeliest to be
    mislabelled.

    Parameters
    ----------
    $rows
    y : array_like of shape (n,)
        The class of each row: integers, strings, a categorical column or other labels.
    $metric
    effort : float, default 1.0
        That of `neighbors`: the aim is to miss at most 10% / `effort` of the true neighbours.
    $fixed_rng $threads $progress_in_percent

    Returns
    -------
    ndarray of float64, of shape (n,)
        1 where a row's label wins the vote, 0 where no neighbour has it, and otherwise between.

    Raises
    ------
    TypeError, ValueError
        If an argument has a wrong type or value. A missing label is one, and its row is named.

    Warns
    -----
    AccuracyWarning
        If the features say little about the labels. And where `neighbors` warns.

    See Also
    --------
    training_subset : Pick rows to train on, leaving out those of little support.

    Examples
    --------
    Two clusters, in which row 7 has the label of the other:

    >>> import numpy as np
    >>> import csubmod as cs
    >>> y = np.repeat([0, 1], 50)
    >>> X = np.eye(8)[y] + np.random.default_rng(0).normal(0, 0.1, (100, 8))
    >>> y[7] = 1
    >>> np.flatnonzero(cs.label_support(X, y) < 0.5).tolist()
    [7]
    """
    X, codes = containers.loaded(X), encode(y, "y")[1]
    if (n := containers.height(X)) is not None:
        _check_length(codes, n)
    options = {"effort": effort, "rng": rng, "threads": threads}
    with in_phases(progress) as phases, on_behalf_of("label_support"):
        return _support(X, codes, metric, options, phases)[0]


@documented
def training_subset(
    X: object,
    y: ArrayLike,
    k: int | float | None,
    *,
    metric: Metric = "cosine",
    quotas: QuotasArgument = "proportional",
    minimums: MinimumsArgument = 1,
    min_support: float | None = None,
    effort: float = 1.0,
    rng: Seed = 0,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> WithWeights:
    """Pick k labelled rows to train a classifier on.

    It sets aside the rows whose labels have little `label_support`, shares k among the
    classes, and lets `select` pick the rows that represent what is left of each class. Train
    on `X[result]` and `y[result]`, with `result.sample_weight`. Do not test on the picks: they
    are typical rows, so accuracy on them reads too high.

    Parameters
    ----------
    X : array_like or sparse matrix of shape (n, d)
        A row for each item. Sparse rows cannot go with a distance.
    y : array_like of shape (n,)
        The class of each row: integers, strings, a categorical column or other labels.
    k : int, float or None
        How many rows to pick, or all candidates if there are fewer. A float strictly between
        0 and 1 is that share of the candidates. With None, `quotas` must give the numbers.
    metric : str, default "cosine"
        How rows are compared: any metric of `neighbors`. "euclidean" picks by squared
        distances, as in `select`, and suits a plain table with its columns on one scale.
    quotas : int, mapping, "proportional" or "balanced", default "proportional"
        How k is shared among the classes, as in `select`; rows that are set aside count too.
        A number, or a mapping from every label, is the most picks from a class. If those add
        up to more than k, it is shared in proportion to what each class may take.
    minimums : int or mapping, default 1
        The fewest picks from each class, as in `select`. A minimum of 1 gives way to a quota
        of 0, and where k is less than the number of classes.
    min_support : float, optional
        From 0 to 1. A row with less support is set aside: it is no client, and is picked only
        when its class has nothing else left. 0 trusts every label. By default it is 0.6, but
        a class keeps as many of its best supported rows as it has picks, and keeps all its
        rows if none reaches 0.6.
    effort : float, default 1.0
        Trades time for quality on large problems, in both `neighbors` and `select`.
    $fixed_rng $initial
    candidates : array_like of int or bool, optional
        The rows that may be picked, as positions or a mask; by default all. The others still
        vote, and are still clients.
    $threads
    progress : bool or callable, default False
        True shows a bar. A function is called as `progress(done, total)`, and may raise to
        stop the run. `total` is the number of picks, and every phase has its share of it.

    Returns
    -------
    Selection
        The picks of all classes, in greedy order. `assignment` gives each row a pick of its own
        class, or -1 if the row was set aside or its class has none. `weights`, `proximity` and
        `lead` are as from `select`, and `value` is that of its objective with `within=y`, over
        the rows that were not set aside.

    Raises
    ------
    TypeError, ValueError
        If an argument has a wrong type or value. A missing label is one, and its row is named.

    Warns
    -----
    AccuracyWarning
        If the features say little about the labels. And where `neighbors` or `select` warns.

    See Also
    --------
    label_support : Find the labels that are likely to be wrong.
    random_selection : The baseline to compare with.

    Examples
    --------
    Two clusters, in which row 7 has the label of the other:

    >>> import numpy as np
    >>> import csubmod as cs
    >>> y = np.repeat([0, 1], 50)
    >>> X = np.eye(8)[y] + np.random.default_rng(0).normal(0, 0.1, (100, 8))
    >>> y[7] = 1
    >>> picked = cs.training_subset(X, y, 0.1)
    >>> np.bincount(y[picked]).tolist(), np.flatnonzero(picked.assignment < 0).tolist()
    ([5, 5], [7])
    >>> float(picked.weights.sum()), round(float(picked.sample_weight.mean()), 6)
    (99.0, 1.0)
    """
    metric = arguments.choice(metric, "metric", (*METRICS, "precomputed"))
    if min_support is not None:
        min_support = arguments.real(min_support, "min_support", "[0, 1]")
    arguments.generator(rng)
    options = {
        "effort": Settings.of(effort),
        "rng": rng,
        "threads": arguments.thread_count(threads),
    }
    whole = objective_on(X, metric)
    X = checked_square(whole._fields["X"]) if metric == "precomputed" else whole._fields["X"]
    labels, codes = encode(y, "y")
    _check_length(codes, whole.n)
    allowed = Constraints.checked(whole, initial, candidates)
    sizes = np.bincount(codes[allowed.pool], minlength=len(labels))
    shares = class_shares(labels, sizes, k, quotas, minimums)

    classes, found, clients = Classes(codes), [], []
    with in_phases(progress, int(shares.sum())) as phases:
        with phases.phase(0 if min_support == 0 else _VOTE_SHARE), on_behalf_of("training_subset"):
            support, least = _trust(X, codes, metric, min_support, options, phases)
        pools, givens = list(classes.split(allowed.pool)), list(classes.split(allowed.initial))
        for c in phases.each(range(len(labels)), list(map(len, classes.members))):
            rows, share, is_strict = classes.members[c], int(shares[c]), min_support is not None
            pool, given = pools[c][1], givens[c][1]
            roles = roles_in_class(support[rows], least[c], pool, given, share, is_strict)
            found.append(class_picks(whole, rows, roles, share, **options, progress=_to(phases)))
            clients.append(len(roles.clients))

    # Exemplars take a mean over their clients, where facility location takes a sum.
    total = max(sum(clients), 1)
    classes.weights = [count / total if metric in NORMS else 1.0 for count in clients]
    keywords = {**allowed.keywords, **labelled(codes, shares).keywords()}
    return cast(
        WithWeights,
        reviewed(whole, merged(classes, found, allowed.initial)._under(keywords), allowed),
    )


def _trust(
    X: object,
    codes: Indices,
    metric: Metric,
    min_support: float | None,
    options: dict[str, Any],
    phases: Phases,
) -> tuple[Doubles, Doubles]:
    """Each row's support, and the least that each class asks for."""
    if min_support == 0:  # so the search can be spared, but not its look at the rows
        if metric == "cosine":
            warn_of_cosine(X, "training_subset", "the picks may be no better than random")
        return np.ones(len(codes)), np.zeros(codes.max() + 1)
    support, counts = _support(X, codes, metric, options, phases)
    if min_support is None:
        return support, thresholds(counts)
    return support, np.full(len(counts.rows), min_support)


def _support(
    X: object, codes: Indices, metric: Metric, options: dict[str, Any], phases: Phases
) -> tuple[Doubles, Tally]:
    lists = neighbors(X, VOTERS, metric=metric, **options, progress=_to(phases)).indices
    _check_length(codes, len(lists))  # not every container tells its length before it is read
    sizes = np.bincount(codes)
    support = vote(lists, codes, sizes)
    counts = tally(lists, codes, support, len(sizes))
    warn_if_uninformative(counts)
    return support, counts


def _to(phases: Phases) -> ProgressArgument:
    """The `progress` of an inner call that fills the current phase."""
    return (lambda done, total: phases(done / total if total else 0)) if phases else False


def _check_length(codes: NDArray[Any], n: int) -> None:
    if len(codes) != n:
        raise ValueError(f"y needs one label for each row of X ({n}), not {len(codes)}")
