"""What Dask may hand over: shards that change, disagree, weigh nothing or lie unaligned."""

import itertools
import os
import pickle
from functools import partial

import numpy as np
import pytest

import csubmod as cs
from csubmod.sklearn import SubsetSelector
from csubmod.streaming import SieveStreaming

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

from csubmod.distributed import greedi, select  # noqa: E402
from csubmod.distributed._shards import Data  # noqa: E402

from .test_distributed import OBJECTIVES, X  # noqa: E402

BOTH = pytest.mark.parametrize("method", [partial(greedi, rng=0), select])


@BOTH
def test_rows_that_change_between_computations_are_refused(method):
    turns = itertools.count()
    restless = da.from_array(X, (1000, -1)).map_blocks(lambda rows: np.roll(rows, next(turns), 0))
    with pytest.raises(ValueError, match="computed again"):
        method(restless, 5, cs.FacilityLocation)


@BOTH
def test_wrong_chunk_heights_do_not_move_the_positions(method):
    shorter = da.from_array(X, (1000, -1)).map_blocks(lambda rows: rows[:900])
    found, expected = (
        method(rows, 9, cs.FacilityLocation) for rows in (shorter, shorter.compute())
    )
    assert list(found) == list(expected)


@BOTH
def test_a_shard_may_weigh_nothing(method):
    rows = X * np.where(np.arange(3000)[:, None] < 1000, np.arange(8) > 0, 1)
    picked = method(da.from_array(rows, (1000, -1)), 30, OBJECTIVES["weighted"])
    assert picked.value == pytest.approx(OBJECTIVES["weighted"](rows).value(picked))
    with pytest.raises(ValueError, match="weights sum to 0"):
        method(rows[:1000], 3, OBJECTIVES["weighted"])


def test_clients_in_another_order_are_caught_everywhere():
    frames, pd = map(pytest.importorskip, ("dask.dataframe", "pandas"))
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    objective = partial(cs.FacilityLocation, clients=frame.iloc[:9, ::-1])
    for call in (
        lambda: greedi(frame, 3, objective),
        lambda: greedi(frames.from_pandas(frame, 2), 3, objective),
        lambda: SubsetSelector(3, objective).fit(frame),
        lambda: SieveStreaming(3, objective).update(frame),
    ):
        with pytest.raises(ValueError, match="another order"):
            call()


def test_select_refuses_what_regions_cannot_split():
    for name in ("logdet", "targeted", "sum"):
        with pytest.raises(ValueError, match=r"use distributed\.greedi"):
            select(X, 3, OBJECTIVES[name])
    with pytest.raises(ValueError, match="same features"):
        select([X, X[:, :3]], 3)


def misaligning(graph, keys, **options):
    """A scheduler whose arrays arrive at odd addresses, as a worker's may from disk or a peer."""
    cloudpickle = pytest.importorskip("cloudpickle")

    def dumps(thing):
        buffers = []
        return cloudpickle.dumps(thing, protocol=5, buffer_callback=buffers.append), buffers

    def loads(message):
        shifted = [memoryview(b"?" + bytes(buffer.raw()))[1:] for buffer in message[1]]
        return pickle.loads(message[0], buffers=shifted)

    return dask.local.get_sync(graph, keys, dumps=dumps, loads=loads, **options)


@pytest.mark.parametrize("name", ["cosine", "weighted"])
@pytest.mark.parametrize(
    "call",
    [
        lambda X, f: select(X, 200, f, initial=[3, 2000], memory=1 << 20),
        lambda X, f: select(X, 5, f, memory=1 << 20),
        lambda X, f: select(X, None, f, groups=np.arange(3000) % 300, quotas=1, memory=1 << 20),
        lambda X, f: select(X, 40, f, groups=np.arange(3000) % 30, minimums=1, memory=1 << 20),
        lambda X, f: greedi(X, 5, f, rng=0),
    ],
)
def test_arrays_may_arrive_unaligned_and_read_only(call, name):
    blocks = da.from_array(X, (1000, -1))
    expected = call(blocks, OBJECTIVES[name])
    with dask.config.set(scheduler=misaligning):
        assert call(blocks, OBJECTIVES[name]) == expected


def test_shards_must_agree_on_their_columns():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(X[:50, :3], columns=list("abc"))
    with pytest.raises(ValueError, match=r"X\[2\] has its columns in another order"):
        select([X[:9, :3], frame, frame[list("bac")]], 3)
    with pytest.raises(ValueError, match="X from row 50 has its columns in another order"):
        select([dask.delayed(frame), dask.delayed(frame[list("bac")])], 3)
    with pytest.raises(ValueError, match=r"X\[1\] and X\[0\] differ in the columns \['a', 'd'\]"):
        select([frame, frame.set_axis(list("bcd"), axis=1)], 3)


def test_shards_of_every_shape_and_type():
    pd, pl, pa, ml_dtypes = map(pytest.importorskip, ("pandas", "polars", "pyarrow", "ml_dtypes"))
    narrow = X[:60].astype(ml_dtypes.bfloat16)
    rows = narrow.astype(np.float32)
    vectors, expected = pd.Series(list(rows)), select(rows, 5)
    for source in (
        da.from_array(rows, (25, (0, 5, 0, 3))),
        [vectors[:0], vectors[:20], pl.Series(rows[20:40]), pa.array(list(rows[40:]))],
        [narrow[:30], rows[30:]],
        [pd.Series(row) for row in rows],  # which are rows, and not shards
    ):
        assert select(source, 5) == expected


@pytest.mark.parametrize(
    ("change", "system_tells"), [("all rows", False), ("shorter", False), ("one row", True)]
)
def test_a_file_that_was_replaced_is_refused(tmp_path, monkeypatch, change, system_tells):
    if not system_tells:
        monkeypatch.setattr("csubmod.distributed._blocks._is_replaced", lambda whole: False)
    elif not os.path.exists("/proc/self/maps"):
        pytest.skip("needs Linux")
    path, other = tmp_path / "rows.npy", tmp_path / "other.npy"
    np.save(path, X[:500])
    mapped, rows = np.load(path, mmap_mode="r"), X[:500].copy()
    assert select(mapped, 3) == select(rows, 3)
    rows[7] += 1
    np.save(other, {"all rows": X[500:1000], "one row": rows, "shorter": X[:9]}[change])
    other.replace(path)
    with pytest.raises(ValueError, match=r"rows\.npy is not the file that X maps"):
        select(mapped, 3)


@pytest.mark.slow
def test_persisted_rows_stay_on_the_workers(client):
    data = Data(X, client, "")
    (shard,) = data.persist(data.shards)
    assert distributed.futures_of(shard)


def laid_out(rows):
    """The same rows in each layout that a transfer between workers may give them."""
    odd = np.empty(rows.nbytes + 1, np.uint8)[1:].view(rows.dtype).reshape(rows.shape)
    odd[:] = rows
    return [rows, odd, np.asfortranarray(rows), np.repeat(rows, 2, axis=1)[:, ::2]]


def typed(rows, dtype):
    kind = pytest.importorskip("ml_dtypes").bfloat16 if dtype == "bf" else dtype
    return np.round(np.abs(rows) * 4).astype(kind)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", ">f2", "i1", "u1", "i8", "?", "bf"])
def test_another_layout_is_no_change(dtype):
    rows = typed(X[:200], dtype)
    expected = select(rows, 5, cs.ExemplarClustering)
    for other in laid_out(rows)[1:]:
        turns = itertools.chain([rows], itertools.repeat(other))
        shard = dask.delayed(lambda turns=turns: next(turns), pure=False)()
        assert select([shard], 5, cs.ExemplarClustering) == expected


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "order"), [("f2", "C"), ("f2", "F"), ("bf", "C"), ("i1", "F")])
def test_narrow_rows_on_a_cluster(dtype, order, client):
    rows = np.asarray(typed(np.tile(X[:900], 8), dtype), order=order)
    shards = da.from_array(rows, chunks=(300, 64))
    for method in (select, partial(greedi, rng=0)):
        found = method(shards, 5, cs.ExemplarClustering, client=client)
        assert list(found) == list(method(rows, 5, cs.ExemplarClustering))
