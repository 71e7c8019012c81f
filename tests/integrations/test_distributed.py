import os
import signal
from functools import partial

import numpy as np
import pytest

import csubmod as cs

from ..cases import clustered

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

from csubmod.distributed import greedi  # noqa: E402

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


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_value_is_that_of_the_whole_data(name):
    f = OBJECTIVES[name](X)
    picked = greedi(da.from_array(X, (700, 5)), 25, OBJECTIVES[name], rng=0)
    assert len(set(picked)) == 25 and picked.value == pytest.approx(f.value(picked))
    assert picked.gains[3] == pytest.approx(f.gains([picked[3]], given=picked[:3])[0])
    assert picked.value >= 0.98 * cs.lazy_greedy(f, 25).value


def test_workers_and_chunks_change_nothing(client):
    expected = greedi(X, 20, cs.ExemplarClustering, rng=1)
    for chunks, where in ((411, client), (3000, "synchronous")):
        picked = greedi(
            da.from_array(X, (chunks, -1)), 20, cs.ExemplarClustering, rng=1, client=where
        )
        assert list(picked) == list(expected) and picked.value == pytest.approx(expected.value)
    assert list(greedi(X, 20, cs.ExemplarClustering, rng=2)) != list(expected)


def test_sentences_sorted_by_class(client, data, tmp_path):
    rows = data.sentences()[np.argsort(data.intents(), kind="stable")]
    path = f"{tmp_path}/sentences.zarr"
    da.from_array(rows, (1000, -1)).to_zarr(path)
    picked = greedi(da.from_zarr(path), 100, cs.FacilityLocation, client=client, rng=0)
    assert picked.value >= 0.99 * cs.lazy_greedy(cs.FacilityLocation(rows), 100).value


def dies_once(rows, mark, driver):
    if os.getpid() != driver and len(rows) > 300 and not mark.exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return cs.FacilityLocation(rows)


def test_a_worker_is_killed(client, tmp_path):
    objective = partial(dies_once, mark=tmp_path / "died", driver=os.getpid())
    picked = greedi(X, 20, objective, client=client, rng=3)
    assert (tmp_path / "died").exists()
    assert picked == greedi(X, 20, cs.FacilityLocation, rng=3)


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
