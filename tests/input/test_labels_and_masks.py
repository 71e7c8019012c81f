"""Other libraries' labels and masks are read rightly, or refused."""

import datetime
import enum

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import csubmod as cs
from csubmod.sklearn import SubsetSelector

pa, pl = map(pytest.importorskip, ("pyarrow", "polars"))

F = cs.Modular([4, 3, 2, 1])
Colour = enum.Enum("Colour", {"RED": "red", "BLUE": "blue"}, type=str)
DAYS = datetime.date(2020, 1, 2), datetime.date(2020, 1, 1)
TIMES = tuple(datetime.datetime(2020, 1, day, 5) for day in (2, 1))
LONG = "b" * 40, "a" * 40


def strings(labels):
    if not hasattr(getattr(np, "dtypes", None), "StringDType"):
        pytest.skip("needs NumPy 2")
    return np.array(labels, np.dtypes.StringDType())


@pytest.mark.parametrize(
    ("keys", "column"),
    [
        (LONG, strings),
        (LONG, pa.array),
        (tuple(Colour), list),
        (tuple(Colour), pd.Series),
        (("red", "blue"), lambda labels: list(map(Colour, labels))),
        (("a\0", "a"), list),
        (DAYS, pa.array),
        (DAYS, lambda labels: pa.chunked_array([labels])),
        (DAYS, pl.Series),
        (DAYS, lambda labels: np.array(labels, "M8[D]")),
        (TIMES, pa.array),
        (TIMES, pd.Series),
        ((2**63, -1), list),
    ],
)
def test_labels_match_as_python_compares_them(keys, column):
    groups = column([keys[0], keys[0], keys[1], keys[1]])
    assert list(cs.lazy_greedy(F, groups=groups, quotas=dict(zip(keys, (1, 2), strict=True)))) == [
        0,
        2,
        3,
    ]


def test_a_mask_of_objects_is_a_mask():
    mask = pd.Series([False, False, True, True], dtype=object)
    assert list(cs.lazy_greedy(F, 2, candidates=mask)) == [2, 3]
    assert F.value(mask) == 3 and list(cs.lazy_greedy(F, 2, initial=mask)) == [0, 1]
    table = cs.SensorPlacement.from_table(["a", "b"], [0, 0], [1, 2], undetected=9)
    assert list(
        cs.lazy_greedy(table, 1, candidates=pd.Series({"b": True, "a": False}, dtype=object))
    ) == [1]
    for mixed in ([True, 2], pd.Series([True, np.nan, False, True])):
        with pytest.raises(TypeError, match="mixes booleans"):
            F.value(mixed)


class Variable:
    """As netCDF4's."""

    def __init__(self, values):
        self.values = np.ma.masked_equal(values, 3)

    def __array__(self, dtype=None, copy=None):
        return self.values


@pytest.mark.parametrize(
    "call",
    [
        lambda: cs.FacilityLocation(Variable([[1, 2], [3, 4]])),
        lambda: cs.Modular(Variable([1, 3])),
        lambda: F.value(Variable([1, 3])),
        lambda: cs.lazy_greedy(F, groups=Variable([1, 1, 3, 2]), quotas=1),
        lambda: SubsetSelector(1).fit(Variable([[1, 2], [3, 4]])),
        lambda: SubsetSelector(1).fit(Variable([[1, 2], [3, 4]]).values),
    ],
)
def test_a_mask_behind_array_is_not_lost(call):
    with pytest.raises(ValueError, match=r"masked|missing"):
        call()


def test_the_padding_of_blocks_is_no_detection():
    times = sparse.csr_array([[5.0, 0], [0, 7]])
    with pytest.raises(ValueError, match="padding"):
        cs.SensorPlacement(times.tobsr((2, 2)), undetected=9)
    assert cs.SensorPlacement(times.tobsr((1, 1)), undetected=9).loss([0]) == 7
