"""The real data sets, read from the folder in CSUBMOD_DATA, or generated stand-ins without it.

docs/data.md says where each file comes from.
"""

import functools
import io
import os
import tarfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

Array = NDArray[Any]
FOLDER = Path(os.environ["CSUBMOD_DATA"]) if os.environ.get("CSUBMOD_DATA") else None
ORIGIN = "real data" if FOLDER else "GENERATED data of the real shapes (CSUBMOD_DATA is not set)"
WATER_HORIZON = 2880.0  # minutes
SET_COVER = {"scp41": 429, "scp51": 253, "scpa1": 253, "scpb1": 69, "scpc1": 227, "scpd1": 60}
P_MEDIAN = range(1, 29, 3)


def path(name: str) -> Path:
    if FOLDER is None:
        raise FileNotFoundError(f"{name} has no generated stand-in; set CSUBMOD_DATA")
    return FOLDER / name


def clusters(n: int, d: int, dtype: type = np.float32, centres: int = 77, seed: int = 0) -> Array:
    """Gaussian clusters of unequal size and spread."""
    rng = np.random.default_rng(seed)
    which = (rng.random(n) ** 2 * centres).astype(int)
    X = rng.standard_normal((n, d), dtype=np.float32).astype(dtype, copy=False)
    X *= rng.uniform(0.4, 1.0, centres).astype(dtype)[which, None]
    X += rng.standard_normal((centres, d)).astype(dtype)[which]
    return X


def normal(*shape: int, dtype: type = np.float32) -> Array:
    return np.random.default_rng(0).standard_normal(shape, dtype)


def activations(n: int, d: int) -> Array:
    """Not negative, each column from 0 to 1, which is how submodlib would scale it."""
    X = np.maximum(clusters(n, d), 0)
    return X / X.max(axis=0)


def sets(n: int, columns: int, each: int, seed: int = 0) -> sparse.csr_matrix:
    """0/1 rows of about `each` entries, in which some columns are far commoner than others."""
    rng = np.random.default_rng(seed)
    rows = np.repeat(np.arange(n), rng.poisson(each, n) + 1)
    ids = (rng.random(len(rows)) ** 2 * columns).astype(np.int32)
    return sparse.csr_matrix((np.ones(len(rows)), (rows, ids)), (n, columns)).sign()


def hashes(n: int = 1_000_000) -> Array:
    """Random 64-bit hashes, of which a tenth are copies of others with up to 4 bits flipped."""
    rng, copies = np.random.default_rng(0), n // 10
    H = rng.integers(2**64, size=n, dtype=np.uint64)
    H[-copies:] = H[:copies]
    for _ in range(4):
        H[-copies:] ^= np.uint64(1) << rng.integers(64, size=copies, dtype=np.uint64)
    return rng.permutation(H)


def classes_around(X: Array, count: int) -> Array:
    """Made-up classes: for each row, the one of `count` rows with the largest dot product."""
    return (X @ X[:: len(X) // count][:count].T).argmax(axis=1)


def _unit(X: Array) -> Array:
    X /= np.sqrt(np.einsum("ij,ij->i", X, X))[:, None]
    return X


def _z_scores(X: Array) -> Array:
    return (X - X.mean(axis=0)) / X.std(axis=0)


@functools.cache
def parkinsons() -> Array:
    """5,875 x 22 float64, with centred columns and unit rows."""
    if FOLDER is None:
        return _unit(clusters(5875, 22, np.float64))
    X = np.loadtxt(path("parkinsons_updrs.data"), delimiter=",", skiprows=1)
    return _unit(X - X.mean(axis=0))


@functools.cache
def letters() -> Array:
    """20,000 x 16 float32, standardized."""
    if FOLDER is None:
        return _z_scores(clusters(20_000, 16))
    X = np.loadtxt(path("letter-recognition.data"), delimiter=",", usecols=range(1, 17))
    return _z_scores(X).astype(np.float32)


def letter_names() -> Array:
    """The class of each of the `letters`."""
    if FOLDER is None:
        return classes_around(letters(), 26)
    return np.loadtxt(path("letter-recognition.data"), str, delimiter=",", usecols=0)


@functools.cache
def proteins() -> Array:
    """45,730 x 9 float64, standardized."""
    if FOLDER is None:
        return _z_scores(clusters(45_730, 9, np.float64))
    return _z_scores(np.loadtxt(path("CASP.csv"), delimiter=",", skiprows=1, usecols=range(1, 10)))


@functools.cache
def sentences() -> Array:
    """10,003 x 384 float32 embeddings."""
    if FOLDER is None:
        return _unit(clusters(10_003, 384))
    return np.load(path("banking77_minilm.npz"))["X"].astype(np.float32)


def intents() -> Array:
    """The class of each of the `sentences`."""
    if FOLDER is None:
        return classes_around(sentences(), 77)
    return np.load(path("banking77_minilm.npz"))["y"]


@functools.lru_cache(maxsize=1)
def images(n: int = 10_000) -> Array:
    """n x 3,072 float32, each image centred and of unit length."""
    if FOLDER is None:
        return _unit(clusters(n, 3072))
    from PIL import Image

    X = np.empty((n, 3072), np.float32)
    with tarfile.open(path("cifar10_train_jpg.tar.gz")) as archive:
        files = (archive.extractfile(member) for member in archive if member.isfile())
        for i, file in zip(range(n), files, strict=False):
            X[i] = np.asarray(Image.open(io.BytesIO(file.read()))).reshape(-1)
    X -= X.mean(axis=1, keepdims=True)
    return _unit(X)


def patches(n: int = 1_000_000) -> Array:
    """n x 192 float32: 8 x 8 patches of the images at stride 6, each centred."""
    if FOLDER is None:
        return clusters(n, 192, centres=1000)
    pictures = images(-(-n // 25)).reshape(-1, 32, 32, 3)
    windows = np.lib.stride_tricks.sliding_window_view(pictures, (8, 8), axis=(1, 2))
    X = windows[:, ::6, ::6].reshape(-1, 192)[:n]
    images.cache_clear()
    X -= X.mean(axis=1, keepdims=True)
    return X


def small_patches(folder: Path, n: int = 9_800_000) -> list[Path]:
    """n x 108 int8 rows as .npy shards: 6 x 6 patches of the images at stride 2, centred.

    Shards that are in the folder already are kept.
    """
    from PIL import Image

    paths = [folder / f"{i:02}.npy" for i in range(-(-n // 196_000))]
    if not all(shard.exists() for shard in paths):
        with tarfile.open(path("cifar10_train_jpg.tar.gz")) as archive:
            files = [archive.extractfile(member).read() for member in archive if member.isfile()]
        for i, shard in enumerate(paths):
            pictures = np.array([Image.open(io.BytesIO(file)) for file in files[1000 * i :][:1000]])
            windows = np.lib.stride_tricks.sliding_window_view(pictures, (6, 6), axis=(1, 2))
            X = windows[:, ::2, ::2].reshape(-1, 108).astype(np.float32)
            X -= X.mean(axis=1, keepdims=True)
            np.save(shard, X.round().clip(-127, 127).astype(np.int8))
    return paths


def glosses() -> Array:
    """117,659 x 384 float32 embeddings of unit length."""
    if FOLDER is None:
        return _unit(clusters(117_659, 384, centres=1000))
    return _unit(np.load(path("wordnet_minilm_int8.npz"))["X"].astype(np.float32))


def topics() -> Array:
    """The class of each of the `glosses`: its lexicographer file."""
    if FOLDER is None:
        return classes_around(glosses(), 45)
    return np.load(path("wordnet_minilm_int8.npz"))["y"]


def words() -> Array:
    """400,000 x 50 float32 word vectors of unit length, the most frequent first."""
    if FOLDER is None:
        return _unit(clusters(400_000, 50, centres=1000))
    return _unit(np.load(path("glove_50d_int8.npz"))["X"].astype(np.float32))


def texts() -> sparse.csr_array:
    """103,035 sparse float32 TF-IDF rows of WordNet's glosses, not scaled to unit length."""
    if FOLDER is None:  # eight words a row, by Zipf's law without its commonest words
        starts = 8 * np.arange(103_036, dtype=np.int32)
        used = (15 * 3000 ** np.random.default_rng(0).random(starts[-1])).astype(np.int32) - 15
    else:
        stored = np.load(path("wordnet_words.npz"))
        used = stored["words"].astype(np.int32)
        starts = np.append(0, stored["counts"].cumsum(dtype=np.int32))
    rarity = np.log(len(starts) / np.bincount(used).clip(1)).astype(np.float32)
    return sparse.csr_array((rarity[used], used, starts))


def sketches() -> Array:
    """103,035 x 256 float32 random projections of TF-IDF rows. Cells fit them badly."""
    if FOLDER is None:
        return _unit(clusters(103_035, 256, centres=20_000))
    X = texts()
    return _unit(X @ np.random.default_rng(0).standard_normal((X.shape[1], 256), np.float32))


def cities() -> Array:
    """234,908 places as float32 points on the unit sphere."""
    if FOLDER is None:
        return _unit(clusters(234_908, 3))
    lat, lon = np.radians(np.load(path("geonames_cities500.npz"))["degrees"].astype(float)).T
    return np.float32([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]).T.copy()


def molecules() -> Array:
    """100,000 x 2,048 Morgan fingerprints of 0s and 1s."""
    if FOLDER is None:
        return (clusters(100_000, 2048) > 2.5).view(np.uint8)
    return np.unpackbits(np.load(path("moses_morgan2.npz"))["bits"], axis=1)


@functools.cache
def water() -> sparse.csr_array:
    """Minutes to detection, 12,527 sensors x 3,000 scenarios."""
    if FOLDER is not None:
        return sparse.csr_array(sparse.load_npz(path("bwsn2_detection_minutes.npz")), dtype=float)
    rng = np.random.default_rng(0)
    reach = np.minimum(rng.pareto(1.2, 3000) * 200 + 1, 6000).astype(int)
    steps = np.concatenate([np.arange(count) for count in reach])
    sensors = (np.repeat(rng.integers(0, 12_527, 3000), reach) + steps) % 12_527
    minutes = 5.0 * np.minimum(steps // 4 + rng.integers(1, 40, len(steps)), 575)
    scenarios = np.repeat(np.arange(3000), reach)
    return sparse.csr_array((minutes, (sensors, scenarios)), shape=(12_527, 3000))


def net3() -> dict[str, Any]:
    """The arguments of `SensorPlacement.from_table` for the Net3 contamination scenarios."""
    scenario, sensor, _, impact = np.loadtxt(path("Net3_ec.impact"), skiprows=2).T
    scenario, sensor, missed = scenario.astype(int), sensor.astype(int), sensor == -1
    return {
        "sensors": sensor[~missed],
        "scenarios": scenario[~missed],
        "times": impact[~missed],
        "undetected": dict(zip(scenario[missed].tolist(), impact[missed].tolist(), strict=True)),
    }


def set_cover(name: str) -> tuple[sparse.csr_array, Array, int]:
    """An OR-Library instance: sets by elements, the sets' costs, and the least cost of a cover."""
    m, n, *numbers = map(int, path(f"scp/{name}.txt").read_text().split())
    members, at = sparse.lil_array((m, n)), n
    for element in range(m):
        members[element, np.array(numbers[at + 1 : at + 1 + numbers[at]]) - 1] = 1
        at += 1 + numbers[at]
    return sparse.csr_array(members.T), np.array(numbers[:n], float), SET_COVER[name]


def p_median(number: int) -> tuple[Array, int, int]:
    """An OR-Library instance: its distances, p, and the optimal total distance."""
    header, *edges = np.loadtxt(path(f"pmed/pmed{number}.txt"), dtype=int).tolist()
    graph = np.zeros((header[0], header[0]))
    for a, b, length in edges:  # of a repeated edge, the last counts
        graph[a - 1, b - 1] = graph[b - 1, a - 1] = length
    words = path("pmed/pmedopt.txt").read_text().split()
    return shortest_path(graph), header[2], int(words[words.index(f"pmed{number}") + 1])
