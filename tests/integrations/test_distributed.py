import os
import pickle
import signal
import tracemalloc
import warnings
from functools import partial
from unittest import mock

import numpy as np
import pytest

import csubmod as cs

from ..cases import clustered

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

from csubmod.distributed import _select, _tasks, greedi, select  # noqa: E402
from csubmod.distributed._blocks import blocks_of  # noqa: E402

X = clustered(3000, 8, np.float64)
OBJECTIVES = {
    "cosine": cs.FacilityLocation,
    "rbf": partial(cs.FacilityLocation, metric="rbf", floor=0.1),
    "targeted": partial(cs.FacilityLocation, clients=X[:40]),
    "exemplars": cs.ExemplarClustering,
    "weighted": lambda rows: cs.ExemplarClustering(rows[:, 1:], weights=rows[:, 0] ** 2),
    "distances": lambda rows: cs.ExemplarClustering(abs(rows), metric="precomputed"),
    "logdet": cs.LogDet,
    "sum": lambda rows: cs.FacilityLocation(rows) + 9 * cs.FeatureBased(abs(rows)),
}


@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_value_is_that_of_the_whole_data(name):
    f = OBJECTIVES[name](X)
    picked = greedi(da.from_array(X, (700, 5)), 25, OBJECTIVES[name], rng=0)
    assert len(set(picked)) == 25 and picked.value == pytest.approx(f.value(picked))
    assert picked.gains[3] == pytest.approx(f.gains([picked[3]], given=picked[:3])[0])
    assert lead(f, picked) > 0.8


@pytest.mark.slow
def test_workers_and_chunks_change_nothing(client):
    expected = greedi(X, 20, cs.ExemplarClustering, rng=1)
    for chunks, where in ((411, client), (3000, "synchronous")):
        picked = greedi(
            da.from_array(X, (chunks, -1)), 20, cs.ExemplarClustering, rng=1, client=where
        )
        assert list(picked) == list(expected) and picked.value == pytest.approx(expected.value)
    assert list(greedi(X, 20, cs.ExemplarClustering, rng=2)) != list(expected)


@pytest.mark.slow
def test_sentences_sorted_by_class(client, data, tmp_path):
    rows = data.sentences()[np.argsort(data.intents(), kind="stable")]
    path = f"{tmp_path}/sentences.zarr"
    da.from_array(rows, (1000, -1)).to_zarr(path)
    picked = greedi(da.from_zarr(path), 100, cs.FacilityLocation, client=client, rng=0)
    assert picked.value >= 0.99 * cs.lazy_greedy(cs.FacilityLocation(rows), 100).value


def dies_once(rows, mark, driver, least=300):
    if os.getpid() != driver and len(rows) > least and not mark.exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return cs.FacilityLocation(rows)


@pytest.mark.slow
def test_a_worker_is_killed(client, tmp_path):
    objective = partial(dies_once, mark=tmp_path / "died", driver=os.getpid())
    picked = greedi(X, 20, objective, client=client, rng=3)
    assert (tmp_path / "died").exists()
    assert picked == greedi(X, 20, cs.FacilityLocation, rng=3)


@pytest.mark.slow
def test_partitions_smaller_than_k(client):
    f = cs.FacilityLocation(X[:200])
    picked = greedi(X[:200], 30, cs.FacilityLocation, client=client, partitions=70, rng=0)
    assert len(set(picked)) == 30 and picked.value >= 0.99 * cs.lazy_greedy(f, 30).value
    assert sorted(greedi(X[:9], 9, cs.LogDet, partitions=99)) == list(range(9))
    assert len(greedi(X, 0, cs.LogDet)) == 0


def test_no_task_gathers_the_data(monkeypatch):
    monkeypatch.setattr("csubmod.distributed._greedi._PARTITION_BYTES", 300 * 64)
    monkeypatch.setattr("csubmod.distributed._greedi._LEAST_CLIENTS", 300)
    monkeypatch.setattr("csubmod.distributed._greedi._CLIENTS_A_PICK", 1)
    monkeypatch.setattr("csubmod.distributed._greedi._EXACT_ROWS", 100)
    sizes = []

    def objective(rows):
        sizes.append(len(rows))
        return cs.FacilityLocation(rows)

    picked = greedi(da.from_array(X, (250, -1)), 70, objective, rng=0)
    assert max(sizes) < 400  # one merge of all the partitions would have 700 rows
    assert picked.value >= 0.97 * cs.lazy_greedy(cs.FacilityLocation(X), 70).value


@pytest.mark.parametrize("objective", [cs.FacilityLocation, cs.ExemplarClustering, cs.LogDet])
@pytest.mark.slow
def test_a_nan_is_reported_at_its_global_row(client, objective):
    bad = X.copy()
    bad[2345, 6] = np.nan
    with pytest.raises(ValueError, match=r"NaN.*row 2345, column 6"):
        greedi(da.from_array(bad, (500, -1)), 5, objective, client=client)


def test_files_and_unknown_chunk_sizes(tmp_path):
    frames = pytest.importorskip("dask.dataframe")
    array = da.from_array(X, (800, -1))
    da.to_npy_stack(tmp_path / "npy", array)
    frames.from_dask_array(array, columns=list("abcdefgh")).to_parquet(tmp_path / "parquet")
    padded = da.from_array(np.vstack([np.full((900, 8), 1e9), X]), (800, -1))
    expected = list(greedi(X, 10, cs.LogDet, rng=0))
    for source in (
        da.from_npy_stack(tmp_path / "npy"),
        frames.read_parquet(tmp_path / "parquet").to_dask_array(),
        padded[padded[:, 0] < 1e9],
    ):
        assert list(greedi(source, 10, cs.LogDet, rng=0)) == expected


def test_refusals():
    with pytest.raises(ValueError, match="computed from those rows"):
        greedi(X, 3, partial(cs.FacilityLocation, weights=np.ones(3000)))
    with pytest.raises(ValueError, match="position 777"):
        greedi(np.where(X[777, 2] == X, np.nan, X), 3, lambda rows: cs.Modular(rows[:, 2]))
    with pytest.raises(ValueError, match="only 3000 rows"):
        greedi(X, 3001, cs.LogDet)
    with pytest.raises(ValueError, match="n_neighbors"):
        greedi(X, 3, partial(cs.FacilityLocation, n_neighbors=3))
    with pytest.raises(TypeError, match="build an objective from rows"):
        greedi(X, 3, cs.LogDet(X))


def lead(f, picked, **rules):
    exact = cs.lazy_greedy(f, len(picked), **rules).value
    chance = cs.stochastic_greedy(f, len(picked), sample_size=1, rng=0, **rules).value
    return (f.value(picked, given=picked.initial) - chance) / (exact - chance)


SPATIAL = {name: OBJECTIVES[name] for name in ("cosine", "rbf", "exemplars", "weighted")}
SPATIAL["two"] = lambda rows: (
    cs.FacilityLocation(rows[:, :5]) + 99 * cs.ExemplarClustering(rows[:, 3:])
)
SPATIAL["bits"] = lambda rows: cs.FacilityLocation(
    rows[:, :, None].repeat(9, 2).reshape(len(rows), -1) > np.tile(np.linspace(-2, 2, 9), 8),
    metric="tanimoto",
)
SPATIAL["scored"] = lambda rows: cs.ExemplarClustering(rows) + cs.Modular(rows[:, 0] / 3000)


RULES = [
    {},
    {"initial": range(0, 3000, 40)},
    {"groups": X[:, 1] > 0, "quotas": {False: 50, True: 999}},
]


@pytest.mark.parametrize(
    ("name", "rules"),
    [(name, RULES[(i + j) % 3]) for i, name in enumerate(SPATIAL) for j in (0, 1)],
)
def test_select_across_regions(name, rules, small_regions):
    f, picked = SPATIAL[name](X), select(X, 0.1, SPATIAL[name], **rules)
    truth = f.value(picked, given=picked.initial)
    assert len(set(picked)) == round(0.1 * (3000 - len(picked.initial)) + 0.01)
    assert 0.995 * truth <= picked.value <= truth * (1 + 1e-9)
    assert picked.gains.sum() == pytest.approx(picked.value - f.value(picked.initial), rel=1e-6)
    assert lead(f, picked, **rules) > (0.9 if rules else 0.97) and 0.96 < picked.lead < 1
    if hasattr(f, "assign"):
        served = np.bincount(f.assign(picked, given=picked.initial), f._weights, len(picked))
        assert np.abs(picked.weights - served[: len(picked)]).sum() < 0.03 * served.sum()
    cs.refine(cs.Modular(np.ones(3000)), picked)  # which refuses a broken rule


@pytest.mark.parametrize("n", [900, 3000], ids=["alone", "regions"])
@pytest.mark.parametrize(
    ("k", "rules"),
    [
        (12, {"minimums": 4}),
        (200, {"minimums": {1: 80, 2: 80}, "initial": [0, 1]}),
        (200, {"minimums": 10, "quotas": 120}),
        (90, {"quotas": "balanced"}),
        (40, {"quotas": "proportional", "minimums": 5}),
    ],
    ids=str,
)
def test_rare_classes(n, k, rules, small_regions):
    rows, y = X[:n], (np.arange(n) % 10 == 0) + 1 * (np.arange(n) % 300 == 0)
    f, picked = cs.FacilityLocation(rows), select(rows, k, groups=y, **rules)
    exact = cs.lazy_greedy(f, k, groups=y, **rules)
    assert len(set(picked)) == len(exact) and lead(f, picked, groups=y, **rules) > 0.95
    cs.refine(cs.Modular(np.ones(n)), picked.indices, groups=y, **rules)  # refuses a broken rule
    common = cs.Modular(-y)
    assert sorted(y[cs.refine(common, picked)]) == sorted(y[cs.refine(common, exact)])


def test_many_picks_are_scored_by_a_search(small_regions, monkeypatch):
    monkeypatch.setattr("csubmod.distributed._score.EXACT_PICKS", 40)
    picked, f = select(X, 0.25), cs.FacilityLocation(X)
    assert 0.995 <= picked.value / f.value(picked) <= 1 + 1e-9 and picked.weights.sum() == 3000
    assert picked.assignment is None and lead(f, picked) > 0.96


@pytest.mark.filterwarnings("error:select keeps")
def test_select_at_the_ends_of_k(small_regions):
    assert len(select(X, 0)) == 0 and sorted(select(X, 9999)) == list(range(3000))
    few = select(X, 9)
    assert lead(cs.FacilityLocation(X), few) > 0.9 and few.evaluations > 9
    assert list(select(X[:500], 20)) == list(cs.select(X[:500], 20))
    assert np.bincount((X[:, 0] > 2)[select(X, None, groups=X[:, 0] > 2, quotas=7)]).tolist() == [
        7,
        7,
    ]


@pytest.mark.parametrize("effort", [5, np.inf])
def test_an_aim_beyond_the_rounds_names_them_as_the_cause(effort, small_regions):
    with pytest.warns(RuntimeWarning, match="in rounds.*one task holds all rows") as caught:
        select(X[:1200], 600, effort=effort, client="synchronous")
    assert "effort" not in str(caught[0].message)


def test_one_task_keeps_to_its_memory():
    rows, expected = X.astype(np.float32), select(X.astype(np.float32), 100, client="synchronous")
    tracemalloc.start()
    picked = select(rows, 100, memory=4 << 20, client="synchronous")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 << 20 and picked.lead == 1 and list(picked) == list(expected)
    assert list(select(X[:99], 9, memory=1)) == list(cs.select(X[:99], 9))


def test_one_task_blames_its_memory_for_short_lists(monkeypatch):
    monkeypatch.setattr("csubmod._select.plan._ADVANTAGE", 0)
    with pytest.warns(RuntimeWarning, match="memory is too small"):
        select(X, 300, partial(cs.FacilityLocation, memory=400_000), client="synchronous")


@pytest.mark.parametrize("d", [8, 40])
def test_regions_change_nothing_and_memory_sizes_them(d):
    rows, sizes = np.vstack([np.tile(np.ones(d), (1500, 1)), clustered(3000, d, np.float64)]), []

    def objective(rows):
        sizes.append(len(rows))
        return cs.ExemplarClustering(rows.astype(np.float32))

    blocks, found, regions = da.from_array(rows, (1000, -1)), [], []
    for memory in (3 << 20, 4900 << 10):
        with mock.patch("csubmod.distributed._select.worth", wraps=_select.worth) as scoring:
            found.append(select(blocks, 600, objective, memory=memory, client="synchronous"))
        regions.append(len(scoring.call_args[0][2].shards))
    assert list(found[0]) == list(found[1]) and regions[0] > regions[1] > 3
    assert (found[0].indices < 1500).sum() == 1 and lead(objective(rows), found[0]) > 0.97
    with pytest.raises(MemoryError, match="raise memory"):
        select(blocks, 600, memory=1 << 20)


@pytest.mark.parametrize("together", [1, 4])
@pytest.mark.parametrize(("senders", "count"), [(1, 1), (5, 30), (30, 13), (150, 150)])
def test_an_exchange_delivers_in_order_with_few_tasks(senders, count, together):
    to = np.random.default_rng(0).integers(count, size=(senders, 40))
    numbers = np.arange(to.size).reshape(to.shape)
    sent = [_tasks.constant((_tasks.Parcel(a, [b]),)) for a, b in zip(to, numbers, strict=True)]
    arrived = _tasks.exchange(sent, count, together)
    assert len(dict(dask.delayed(arrived).dask)) < 50 * max(senders, count)
    for region, (parcel,) in enumerate(dask.compute(*arrived, scheduler="synchronous")):
        np.testing.assert_array_equal(parcel.columns[0], numbers[to == region])


def test_no_relay_gathers_what_neighbours_send_each_other(monkeypatch):
    count, held, cut = 170, [], _tasks._cut

    def watched(edges, *messages):
        held.append(sum(len(parcel.to) for (parcel,) in messages))
        return cut(edges, *messages)

    monkeypatch.setattr(_tasks, "_cut", watched)
    to = (np.arange(count)[:, None] + np.arange(100) % 5 - 2) % count
    sent = [_tasks.constant((_tasks.Parcel(each, []),)) for each in to]
    dask.compute(*_tasks.exchange(sent, count), scheduler="synchronous")
    assert max(held) == 100


@pytest.mark.slow
def test_no_graph_is_so_large_that_dask_warns(client, small_regions):
    rows = np.tile(X[:1200], (1, 200))  # 15 MB
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert len(select(rows, 20, client=client)) == 20


@pytest.mark.slow
def test_select_reads_anything_and_reports_progress(client, tmp_path, small_regions):
    frames, zarr, pd = map(pytest.importorskip, ("dask.dataframe", "zarr", "pandas"))
    np.save(tmp_path / "rows.npy", np.vstack([X[:5], X]))
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")[5:]
    da.from_array(X, (700, 3)).to_zarr(f"{tmp_path}/rows.zarr")
    with dask.config.set({"dataframe.convert-string": False}):
        vectors = frames.from_pandas(pd.Series(list(X)), 4)
    expected = select(X, 200)
    for source in (
        mapped,
        [X[:100], mapped[100:100], mapped[100:]],
        zarr.open_array(tmp_path / "rows.zarr"),
        frames.from_pandas(pd.DataFrame(X), 3),
        vectors,
    ):
        assert select(source, 200) == expected
    for where in (client, None):
        calls = []
        assert (
            select(mapped, 200, client=where, progress=lambda *c, calls=calls: calls.append(c))
            == expected
        )
        assert calls == sorted(calls) and calls[-1] == (100, 100) and len(set(calls)) > 4
    for source in (mapped, zarr.open_array(tmp_path / "rows.zarr")):
        assert len(pickle.dumps(blocks_of(source, "", dask.delayed))) < X.nbytes / 20


@pytest.mark.parametrize("name", ["cosine", "exemplars"])
def test_rows_that_fit_one_task_go_through_its_lists(name, monkeypatch):
    from csubmod._select import pipeline, surrogate

    built, f = [], OBJECTIVES[name](X)
    monkeypatch.setattr(pipeline, "build", lambda *a: built.append(1) or surrogate.build(*a))
    monkeypatch.setattr("csubmod._select.plan._ADVANTAGE", 0)
    picked = select(da.from_array(X, (700, -1)), 300, OBJECTIVES[name], client="synchronous")
    assert built and lead(f, picked) > 0.95
    assert 0.995 <= picked.value / f.value(picked) <= 1 + 1e-9


@pytest.mark.slow
def test_select_survives_a_killed_worker(client, tmp_path, small_regions):
    objective = partial(dies_once, mark=tmp_path / "died", driver=os.getpid(), least=1050)
    blocks = da.from_array(X, (500, -1))
    assert select(blocks, 200, objective, client=client) == select(X, 200)
    assert (tmp_path / "died").exists()
