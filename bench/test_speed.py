"""The time from raw data to picks. docs/performance.md has the command and the figures."""

import importlib.util

import pytest

from .child import Child, library
from .workloads import WORKLOADS

PEER_SECONDS = 100
_values = {}


def expected_value(name):
    if name not in _values:
        child = Child(name, next(iter(WORKLOADS[name].contenders)))
        _values[name] = split(child.solve())[0]
        child.finish()
    return _values[name]


def split(result):
    return result if isinstance(result, tuple) else (result, "")


@pytest.mark.parametrize(
    ("name", "contender"),
    [(name, contender) for name in WORKLOADS for contender in WORKLOADS[name].contenders],
)
def test_speed(name, contender, benchmark, request):
    workload, module = WORKLOADS[name], library(contender)
    if workload.large and not request.config.getoption("--large"):
        pytest.skip("a large workload: pass --large")
    if isinstance(workload.contenders[contender], str):
        pytest.skip(workload.contenders[contender])
    if importlib.util.find_spec(module) is None:
        pytest.skip(f"{module} is not installed: it is in the peers extra")

    child = Child(name, contender)
    benchmark.group = workload.title
    if module not in ("csubmod", "numpy"):
        try:
            result = benchmark.pedantic(child.solve, (PEER_SECONDS,), rounds=workload.peer_rounds)
        except (TimeoutError, EOFError) as error:
            pytest.skip(f"{name}, {module}: {str(error) or 'its process failed; -s shows why'}")
    elif workload.rounds:
        result = benchmark.pedantic(child.solve, rounds=workload.rounds)
    else:
        result = benchmark(child.solve)
    value, remark = split(result)
    peak = child.finish()
    if contender == next(iter(workload.contenders)):
        _values[name] = value
    share = value / expected_value(name)
    agrees = abs(share - 1) <= (0.1 if "stochastic" in contender else workload.agreement)
    benchmark.extra_info.update(
        workload=name, contender=contender, value=value, share=share, agrees=agrees,
        remark=remark, peak_bytes=peak, repeats=workload.repeats,
    )  # fmt: skip
    assert agrees, f"the value is {share:.2%} of csubmod's, so the times cannot be compared"
