"""`select` on large data: its times, its rivals, special cases, disk, and training subsets."""

import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import csubmod as cs

from .. import datasets, peers
from ..comparison import Comparison, Outcome, lazy, leads, only, own_estimate, values
from ..datasets import Array
from ..memory import peak_bytes

Labelled = tuple[Array, Array]


def all_pairs(X: Array) -> Outcome:
    """NumPy's time for all n² dot products, scaled up from 4,096 × 4,096 of them."""
    A, B = X[:4096].copy(), X[-4096:].copy()
    product = only(lambda: A @ B.T, (len(X) / len(A)) ** 2)
    return Outcome(None, product.seconds, product.facts)


SIZES = [
    Comparison(
        f"sizes/{load.__name__}-{share}",
        f"{share:.0%} of the {load.__name__}, {shape}",
        load,
        {"select": partial(cs.select, k=share), "all pairs": all_pairs},
        own_estimate,
    )
    for load, shape, share in (
        (datasets.glosses, "117,659 × 384", 0.1),
        (datasets.sketches, "103,035 × 256", 0.1),
        (datasets.words, "400,000 × 50", 0.1),
        (datasets.patches, "1,000,000 × 192", 0.1),
    )
]


def folds(X: Array, k: int) -> Array:
    parts = np.array_split(np.random.default_rng(0).permutation(len(X)), max(1, len(X) // 5000))
    counts = np.diff(np.linspace(0, k, len(parts) + 1).round().astype(int))
    each = zip(parts, counts, strict=True)
    return np.concatenate([p[cs.lazy_greedy(cs.FacilityLocation(X[p]), c)] for p, c in each])


def sampled_clients(X: Array, k: int) -> cs.Selection:
    clients = X[np.random.default_rng(0).permutation(len(X))[:10_000]]
    return cs.stochastic_greedy(cs.FacilityLocation(X, clients=clients), k, rng=0)


_METHODS = {
    "select": cs.select,
    "select, effort 0.2": partial(cs.select, effort=0.2),
    "select, effort 4": partial(cs.select, effort=4),
    "random folds": folds,
    "sampled clients": sampled_clients,
    "faiss k-means": peers.faiss_kmeans,
    "superkmeans": peers.super_kmeans,
}
RIVALS = [
    Comparison(
        f"rivals/{load.__name__}",
        f"1% of the {load.__name__}",
        load,
        {name: lambda X, pick=pick: pick(X, len(X) // 100) for name, pick in _METHODS.items()},
        leads(load.__name__),
    )
    for load in (datasets.words, datasets.sketches)
]


def from_disk(X: Array, memory: int | None = None) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := f"{folder}/rows.npy", X.astype(np.float16))
        rows = np.load(file, mmap_mode="r")
        rows.view(np.uint16).max()  # so that the file's own pages do not count as memory
        return only(lambda: cs.select(cs.FacilityLocation(rows, memory=memory), 0.1))


DISK = Comparison(
    "disk",
    "10% of 400,000 patches",
    lambda: datasets.patches(400_000).astype(np.float16).astype(np.float32),  # the same for all
    {
        "float32 in memory": partial(cs.select, k=0.1),
        "a float16 file": from_disk,
        "the file, with a `memory` of 160 MiB": partial(from_disk, memory=160 * 2**20),
    },
    leads(),
)


def with_copies(X: Array) -> Outcome:
    X = X.copy()
    X[::2], X[1::6] = X[0], 0
    return only(lambda: cs.select(X, 0.1))


def with_old_picks() -> tuple[Array, Array]:
    X = datasets.words()[:120_000]
    return X, cs.select(X, 6000).indices


def by_class(load: Callable[[], Array], labels: Callable[[], Array], quota: int) -> Comparison:
    def within(data: Labelled) -> cs.Objective:
        return cs.FacilityLocation(data[0], within=data[1])

    def loop(data: Labelled) -> Array:
        X, y = data
        classes = (np.flatnonzero(y == label) for label in np.unique(y))
        return np.concatenate([rows[cs.select(X[rows], quota)] for rows in classes])

    return Comparison(
        f"cases/classes-{load.__name__}",
        f"{quota} from each class of the {load.__name__}, by `within`",
        lambda: (load(), labels()),
        {
            "csubmod": lambda data: cs.select(within(data), None, groups=data[1], quotas=quota),
            "a loop over the classes": loop,
        },
        values(within),
    )


def greedi(X: Array) -> cs.Selection:
    from csubmod import distributed

    return distributed.greedi(X, 100, cs.FacilityLocation, rng=0)


def _block(ids: Array) -> Array:
    """Rows around 300 centres that all blocks share."""
    centres, rng = datasets.normal(300, 64), np.random.default_rng(int(ids[0]) + 1)
    near = (rng.random(len(ids)) ** 2 * len(centres)).astype(int)
    return centres[near] + 0.7 * rng.standard_normal((len(ids), 64), np.float32)


def greedi_from_disk(n: int) -> Outcome:
    """On two workers of 1 GiB. The peak is that of the larger."""
    import dask.array as da

    from csubmod import distributed

    from ..regions import two_workers

    ids, empty = da.arange(n, chunks=100_000), np.empty((0, 64), np.float32)
    with tempfile.TemporaryDirectory() as folder:
        da.to_npy_stack(
            folder, ids.map_blocks(_block, new_axis=1, chunks=(100_000, 64), meta=empty)
        )
        rows = da.from_npy_stack(folder, None)
        with two_workers("1GiB") as client:
            outcome = only(
                lambda: distributed.greedi(rows, 100, cs.FacilityLocation, client=client, rng=0)
            )
            outcome.facts["peak_bytes"] = max(client.run(peak_bytes).values())
    return outcome


def sieve(X: Array) -> cs.Selection:
    from csubmod.streaming import SieveStreaming

    return SieveStreaming(60, partial(cs.FacilityLocation, clients=X[::5])).update(X).result()


CASES = [
    Comparison(
        "cases/copies",
        "10% of 120,000 words, half of them copies and a sixth zeros",
        lambda: datasets.words()[:120_000],
        {"csubmod": with_copies, "the words as they are": partial(cs.select, k=0.1)},
        own_estimate,
    ),
    Comparison(
        "cases/initial",
        "300 of those words, on top of 6,000 `initial`",
        with_old_picks,
        {
            "csubmod": lambda data: cs.select(data[0], 300, initial=data[1]),
            "6,300 from nothing": lambda data: cs.select(data[0], 6300),
        },
        own_estimate,
    ),
    by_class(datasets.sentences, datasets.intents, 5),
    by_class(datasets.glosses, datasets.topics, 300),
    Comparison(
        "cases/greedi",
        "`greedi`, 100 of the sentences sorted by class",
        lambda: datasets.sentences()[np.argsort(datasets.intents(), kind="stable")],
        {"csubmod": greedi, "exact greedy": lazy(cs.FacilityLocation, 100)},
        leads("sentences by class"),
    ),
    Comparison(
        "cases/stream",
        "`SieveStreaming`, 60 of the sentences, with a fifth as clients",
        datasets.sentences,
        {"csubmod": sieve, "exact greedy": lazy(cs.FacilityLocation, 60)},
        leads("sentences"),
    ),
]
CLUSTER = Comparison(
    "cluster",
    "100 of 5,000,000 × 64 generated rows",
    lambda: 5_000_000,
    {"`greedi` from disk, on two workers": greedi_from_disk},
    own_estimate,
)


def training(name: str, title: str, load: Callable[[], Labelled], **options: Any) -> Comparison:
    contenders = {"training_subset": lambda data: cs.training_subset(*data, 0.1, **options)}
    if not name.startswith("glosses"):  # whose plain `select` is among the SIZES
        contenders["select"] = lambda data: cs.select(data[0], 0.1, **options)
    return Comparison(f"training/{name}", title, load, contenders, own_estimate)


def glosses_in(classes: int) -> Labelled:
    X = datasets.glosses()
    return X, datasets.classes_around(X, classes)


def glosses_in_two() -> Labelled:
    y = datasets.topics()
    return datasets.glosses(), y == np.bincount(y).argmax()


TRAINING = [
    training(
        "sentences", "BANKING77, 77 classes", lambda: (datasets.sentences(), datasets.intents())
    ),
    training(
        "letters",
        "letters, 26 classes",
        lambda: (datasets.letters(), datasets.letter_names()),
        metric="euclidean",
    ),
    training(
        "glosses",
        "all 117,659 glosses, 45 classes",
        lambda: (datasets.glosses(), datasets.topics()),
    ),
    training("glosses-1000", "the same in 1,000 made-up classes", partial(glosses_in, 1000)),
    training("glosses-2", "the same with 88% in one of 2 classes", glosses_in_two),
]
COMPARISONS = [*SIZES, *RIVALS, DISK, *CASES, CLUSTER, *TRAINING]
