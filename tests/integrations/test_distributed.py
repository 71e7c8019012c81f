import os
import pickle
import signal
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pytest

import csubmod as cs
from csubmod._core.types import ENTRY, NeighborLists
from csubmod._neighbors.settings import Settings
from csubmod._progress import Phases
from csubmod.optimizers._quotas import labelled

from ..cases import clustered

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

from csubmod._input import arrays  # noqa: E402
from csubmod.distributed import _tasks, greedi, select  # noqa: E402
from csubmod.distributed._blocks import blocks_of  # noqa: E402
from csubmod.distributed._few import scouted  # noqa: E402
from csubmod.distributed._request import Request  # noqa: E402
from csubmod.distributed._rounds import in_rounds  # noqa: E402
from csubmod.distributed._shards import Data  # noqa: E402
from csubmod.distributed._whole import Whole  # noqa: E402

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


SMALL = 1 << 20  # bytes, which cut X into a few regions
in_regions = partial(select, memory=SMALL)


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
def test_select_across_regions(name, rules):
    f, picked = SPATIAL[name](X), in_regions(X, 0.1, SPATIAL[name], **rules)
    truth = f.value(picked, given=picked.initial)
    assert len(set(picked)) == round(0.1 * (3000 - len(picked.initial)) + 0.01)
    assert 0.995 * truth <= picked.value <= truth * (1 + 1e-9)
    assert picked.gains.sum() == pytest.approx(picked.value - f.value(picked.initial), rel=1e-6)
    true = lead(f, picked, **rules)
    assert -0.03 < picked.lead - min(true, 1) < 0.02 and picked.lead < 1
    # The regions follow only the first of two terms, so those may miss the aim, with a warning.
    assert true > 0.96 or (name == "two" and picked.lead < 0.96)
    if hasattr(f, "assign"):
        served = np.bincount(f.assign(picked, given=picked.initial), f._weights, len(picked))
        tied = 0.1 if name == "bits" else 0  # many clients have two equally near picks
        assert np.abs(picked.weights - served[: len(picked)]).sum() < (0.03 + tied) * served.sum()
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
def test_rare_classes(n, k, rules):
    rows, y = X[:n], (np.arange(n) % 10 == 0) + 1 * (np.arange(n) % 300 == 0)
    f, picked = cs.FacilityLocation(rows), in_regions(rows, k, groups=y, **rules)
    exact = cs.lazy_greedy(f, k, groups=y, **rules)
    # With so few picks, one run's lead lies anywhere from 0.9 to 1.3.
    runs = [picked, *(in_regions(rows, k, groups=y, rng=r, **rules) for r in (1, 2) if k < 20)]
    assert {len(set(each)) for each in runs} == {len(exact)}
    assert np.mean([lead(f, each, groups=y, **rules) for each in runs]) > 0.95
    cs.refine(cs.Modular(np.ones(n)), picked.indices, groups=y, **rules)  # refuses a broken rule
    common = cs.Modular(-y)
    assert sorted(y[cs.refine(common, picked)]) == sorted(y[cs.refine(common, exact)])


@pytest.mark.parametrize("name", ["cosine", "weighted", "scored"])
@pytest.mark.parametrize("rules", RULES, ids=["free", "initial", "quotas"])
def test_a_few_picks_across_regions_are_as_good_as_they_claim(name, rules):
    f, picked = SPATIAL[name](X), in_regions(X, 14, SPATIAL[name], **rules)
    assert picked.value == pytest.approx(f.value(picked, given=picked.initial))
    assert len({*picked, *picked.initial}) == 14 + len(picked.initial)
    assert lead(f, picked, **rules) > max(0.97, picked.lead - 0.02)


def test_scouts_follow_greedy_among_the_rows_that_the_quotas_allow():
    data, y = Data(X, None, "select"), 1 * (X[:, 0] > 0)
    whole, everyone = Whole(cs.ExemplarClustering, data, "select"), Settings(checked=len(X))
    request = Request(whole, 2, np.arange(0), labelled(y, np.array([0, 2])), everyone, 0)
    found = scouted(data, request, data.shards)
    greedy = cs.lazy_greedy(cs.ExemplarClustering(X), 2, candidates=y == 1)
    assert y[found].all() and found[0] == greedy[0] and greedy[1] in found


@pytest.mark.slow
def test_the_first_pick_may_be_of_little_use_to_its_own_region(data):
    rows = data.glosses()[::2]
    f, central = cs.FacilityLocation(rows), np.argsort(rows @ rows.mean(axis=0))[-500:]
    best, chance = f.gains(central).max(), f.gains(range(0, len(rows), 200)).mean()
    assert select(rows, 1, memory=60 << 20).value - chance > 0.98 * (best - chance)


def test_many_picks_are_scored_by_a_search():
    picked, f = in_regions(X, 0.25, effort=Settings(exact_picks=40)), cs.FacilityLocation(X)
    assert 0.995 <= picked.value / f.value(picked) <= 1 + 1e-9 and picked.weights.sum() == 3000
    assert picked.assignment is None and lead(f, picked) > 0.96


@pytest.mark.filterwarnings("error:select keeps")
def test_select_at_the_ends_of_k():
    assert len(in_regions(X, 0)) == 0 and sorted(in_regions(X, 9999)) == list(range(3000))
    few = in_regions(X, 9)
    assert lead(cs.FacilityLocation(X), few) > 0.9 and few.evaluations > 9
    assert list(in_regions(X[:500], 20)) == list(cs.select(X[:500], 20))
    assert np.bincount(
        (X[:, 0] > 2)[in_regions(X, None, groups=X[:, 0] > 2, quotas=7)]
    ).tolist() == [
        7,
        7,
    ]


def test_no_picks_still_have_the_value_of_initial():
    for initial in (range(5), range(3000)):
        value = cs.FacilityLocation(X).value(initial)
        assert in_regions(X, 0, initial=initial).value == pytest.approx(value, rel=0.005)


def test_an_aim_beyond_any_effort_names_the_way_out():
    blind = Settings(effort=np.inf, pool=0.25, copies=0.25, missed=9, density=0.1, base=4)
    noise = np.random.default_rng(0).normal(size=(6000, 24))
    with pytest.warns(cs.AccuracyWarning, match="one task holds all rows"):
        select(noise, 300, effort=blind, memory=SMALL, client="synchronous")


def test_one_task_keeps_to_its_memory():
    rows, expected = X.astype(np.float32), select(X.astype(np.float32), 100, client="synchronous")
    tracemalloc.start()
    picked = select(rows, 100, memory=4 << 20, client="synchronous")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 << 20 and picked.lead == 1 and list(picked) == list(expected)
    assert list(select(X[:99], 9, memory=1)) == list(cs.select(X[:99], 9))


def test_one_task_blames_its_memory_for_short_lists():
    cramped, lists = partial(cs.FacilityLocation, memory=400_000), Settings(advantage=0)
    with pytest.warns(RuntimeWarning, match="memory is too small"):
        select(X, 600, cramped, effort=lists, client="synchronous")


@pytest.mark.parametrize("d", [8, 40])
def test_memory_sizes_the_regions_and_copies_get_one_pick(d):
    rows, sizes = np.vstack([np.tile(np.ones(d), (1500, 1)), clustered(3000, d, np.float64)]), []

    def objective(rows):
        sizes.append(len(rows))
        return cs.ExemplarClustering(rows.astype(np.float32))

    blocks = np.array_split(rows, 9)
    picked = select(blocks, 300, objective, memory=SMALL, client="synchronous")
    # The largest is the sample that makes the regions. Guests may swell one beyond its plan.
    assert sorted(set(sizes))[-2] < len(rows) * (2 / 3 if d == 8 else 1 / 2)
    assert (picked.indices < 1500).sum() == 1 and lead(objective(rows), picked) > 0.96
    with pytest.raises(MemoryError, match="raise memory"):
        select(blocks, 300, memory=50_000)


@pytest.mark.parametrize("name", ["cosine", "scored"])
def test_the_chunks_change_nothing(name):
    picks = (in_regions(da.from_array(X, (size, -1)), 150, SPATIAL[name]) for size in (211, 3000))
    assert next(picks) == next(picks)


def test_a_pool_too_large_to_share_stays_near_its_regions():
    sizes, f = [], cs.FacilityLocation(X)
    objective = lambda rows: sizes.append(len(rows)) or cs.FacilityLocation(rows)  # noqa: E731
    wide, tight = np.tile(X, (1, 40)), Settings(region=2 << 20)
    runs = [select(np.array_split(wide, 10), 600, objective, effort=tight, rng=r) for r in range(3)]
    assert sorted(set(sizes))[-2] < 1500 and {picked.weights.sum() for picked in runs} == {3000}
    assert np.mean([lead(f, picked) for picked in runs]) > 0.95  # one run's varies by 2 points


@pytest.mark.parametrize("memory", [2000, 30_000, 1 << 30])
def test_rounds_make_the_picks_of_plain_greedy_or_come_within_their_slack(memory):
    rng, groups = np.random.default_rng(0), np.arange(200) % 3
    values = -np.sort(-rng.random((900, 6)).astype(np.float32))
    labels, scores = np.argsort(rng.random((900, 200)))[:, :6], rng.normal(size=200) / 4
    f = cs.FacilityLocation.from_neighbors(labels, values, n=200) + cs.Modular(scores)
    entries = np.empty(values.shape, ENTRY)
    entries["label"], entries["value"] = labels, values
    lists = [NeighborLists(np.arange(301) * 6, part.ravel()) for part in np.split(entries, 3)]

    def picks(slack, quotas):
        rules = np.ones(200, bool), quotas, 70, Settings(memory=memory, slack=slack), Phases()
        return in_rounds(Data(X, "synchronous", ""), lists, np.ones(71), scores, *rules).indices

    greedy = cs.lazy_greedy(f, 70, groups=groups, quotas={0: 5, 1: 99, 2: 99})
    assert list(picks(0, labelled(groups, np.array([5, 99, 99])))) == list(greedy)
    loose = picks(0.2, None)
    for t, pick in enumerate(loose):
        best = cs.lazy_greedy(f, 1, initial=loose[:t]).gains[0]
        assert f.gains([pick], given=loose[:t])[0] >= 0.8 * best - 1e-5


@pytest.mark.slow
def test_futures_of_arrays_on_eight_workers():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(
            n_workers=8, protocol="tcp", processes=False, **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        futures = client.scatter(np.array_split(X, 9))
        assert in_regions(futures, 100, client=client) == in_regions(X, 100)


@pytest.mark.parametrize(("senders", "count"), [(1, 1), (5, 30), (30, 13), (150, 150)])
def test_an_exchange_delivers_in_order_with_few_tasks(senders, count):
    to = np.random.default_rng(0).integers(count, size=(senders, 40))
    numbers = np.arange(to.size).reshape(to.shape)
    sent = [_tasks.constant((_tasks.Parcel(a, [b]),)) for a, b in zip(to, numbers, strict=True)]
    arrived = _tasks.exchange(sent, count)
    assert len(dict(dask.delayed(arrived).dask)) < 50 * max(senders, count)
    for region, (parcel,) in enumerate(dask.compute(*arrived, scheduler="synchronous")):
        np.testing.assert_array_equal(parcel.columns[0], numbers[to == region])


@pytest.mark.slow
def test_no_graph_is_so_large_that_dask_warns(client):
    rows = np.tile(X[:1200], (1, 200))  # 15 MB
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert len(select(rows, 20, client=client, memory=8 << 20)) == 20


@pytest.mark.slow
def test_select_reads_anything_and_reports_progress(client, tmp_path):
    frames, zarr, pd = map(pytest.importorskip, ("dask.dataframe", "zarr", "pandas"))
    np.save(tmp_path / "rows.npy", np.vstack([X[:5], X]))
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")[5:]
    da.from_array(X, (700, 3)).to_zarr(f"{tmp_path}/rows.zarr")
    with dask.config.set({"dataframe.convert-string": False}):
        vectors = frames.from_pandas(pd.Series(list(X)), 4)
    expected = in_regions(X, 200)
    for source in (
        mapped,
        [X[:100], mapped[100:100], mapped[100:]],
        zarr.open_array(tmp_path / "rows.zarr"),
        frames.from_pandas(pd.DataFrame(X), 3),
        vectors,
    ):
        assert in_regions(source, 200) == expected
    for where in (client, None):
        calls = []
        assert (
            in_regions(mapped, 200, client=where, progress=lambda *c, calls=calls: calls.append(c))
            == expected
        )
        assert calls == sorted(calls) and calls[-1] == (100, 100) and len(set(calls)) > 4
    for source in (mapped, zarr.open_array(tmp_path / "rows.zarr")):
        assert len(pickle.dumps(blocks_of(source, arrays.points, dask.delayed))) < X.nbytes / 20


@pytest.mark.parametrize("name", ["cosine", "exemplars"])
def test_rows_that_fit_one_task_go_through_its_lists(name):
    f, options = OBJECTIVES[name](X), {"effort": Settings(advantage=0), "client": "synchronous"}
    picked = select(da.from_array(X, (700, -1)), 300, OBJECTIVES[name], **options)
    assert picked.lead < 1 and lead(f, picked) > 0.95
    assert 0.995 <= picked.value / f.value(picked) <= 1 + 1e-9


@pytest.mark.slow
def test_select_survives_a_killed_worker(client, tmp_path):
    objective = partial(dies_once, mark=tmp_path / "died", driver=os.getpid(), least=520)
    blocks = da.from_array(X, (500, -1))
    assert in_regions(blocks, 200, objective, client=client) == in_regions(X, 200)
    assert (tmp_path / "died").exists()
