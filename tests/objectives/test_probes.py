"""The looks at a few rows from which constructors choose their arithmetic, against NumPy."""

import numpy as np
import pytest

import csubmod as cs
from csubmod._core.similarity import probes


def squared_distances(X):
    return np.square(X[:, None].astype(float) - X).sum(axis=2)


def clumps(n, d, dtype, spread):
    rng = np.random.default_rng(n + d)
    centres = rng.uniform(-50, 50, (1 + n // 3, d))
    return (centres[rng.integers(0, len(centres), n)] + rng.normal(0, spread, (n, d))).astype(dtype)


@pytest.mark.parametrize("dtype", ["f8", "f4", "f2", "i1"])
@pytest.mark.parametrize("d", [1, 7, 64, 131])
def test_the_centre_is_each_columns_median(simd, dtype, d):
    X = clumps(70, d, dtype, 2)
    for count in range(1, 34):
        items = np.arange(count) * 2 + 1
        rows = X[items].astype(float) / 4
        median = np.sort(rows, axis=0)[count // 2]
        squares = np.square(rows - median).sum(axis=1)
        near = squared_distances(rows) < 2**-8 * (squares[:, None] + squares)
        centre, pairs = probes.centre(X, items, 0.25, 8, 2**-8)
        assert centre.tolist() == median.tolist()
        assert pairs == np.tril(near, -1).sum()


@pytest.mark.parametrize("dtype", ["f4", "f2"])
@pytest.mark.parametrize("d", [1, 2, 9])
@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e4, 1e30])
def test_crowded_rows_are_those_with_a_different_row_nearby(dtype, d, unit):
    X = clumps(64, d, dtype, 0.03)
    squares = squared_distances(X) * unit**2
    for radius in (1e-5, 1e-4, 0.02, 0.1, 300):
        expected = ((squares > 0) & (squares < radius**2)).any(axis=1).sum()
        assert probes.crowded(X, 64, None, unit, radius) == expected
        assert probes.crowded(X, 64, np.full(64, unit), 1, radius) == expected


@pytest.mark.parametrize("n", [1, 2, 5, 14])
def test_typical_values_are_medians(n):
    X = clumps(n, 5, "f4", 1)
    distances = np.sort(squared_distances(X)[0])
    assert probes.typical_distance(X, 2, False) == pytest.approx(4 * distances[n // 2])
    sizes = np.sort(np.abs(X).sum(axis=1))
    assert probes.typical_size(np.vstack([X, 0 * X[:1]])) == pytest.approx(sizes[(n - 1) // 2])
    assert probes.typical_size(0 * X) == 0


@pytest.mark.parametrize("n", [2, 3, 4, 5, 40])
def test_the_default_bandwidth_is_the_median_of_an_odd_or_even_count(n):
    X = clumps(n, 3, "f8", 1)
    distances = np.sqrt(squared_distances(X)[np.tril_indices(n, -1)])
    assert cs.LogDet(X).bandwidth == pytest.approx(np.median(distances), rel=1e-14)
