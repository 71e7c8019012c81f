"""The options of `pytest bench`, and what it adds to pytest-benchmark's output and saved runs."""

import re
import tempfile
from pathlib import Path

import pytest

from . import machine, tables
from .comparisons import COMPARISONS, RELEASE, rows

_CHOSEN = pytest.StashKey[dict]()  # the comparisons of this run, by name
_SKIPPED = pytest.StashKey[dict]()
_RECORDS = pytest.StashKey[list]()  # as pytest-benchmark saves them
# pytest-benchmark's own defaults suit short calls. These hold unless the option is given.
_DEFAULTS = {"min_rounds": 1, "columns": ["min", "median", "rounds"], "name": "short"}


def pytest_addoption(parser):
    add = parser.getgroup("csubmod").addoption
    add("--only", metavar="NAMES", help="tables or groups, with commas, as in sizes,exact/letters")
    add("--rows", metavar="FILE", type=Path, help="compare on the array in this .npy file instead")
    add("--k", help="with --rows: a number of picks, or a share of the rows (default: 0.1)")
    add("--limit", metavar="SECONDS", type=float, default=60,
        help="the most time for a peer or release; with --rows, all (default: 60)")  # fmt: skip
    add("--release", metavar="FOLDER", type=lambda name: Path(name).resolve(),
        help="also time the csubmod that `pip install --target` put there")  # fmt: skip


def _choose(options):
    if not 0 < options.limit < 1e6:
        raise ValueError(f"--limit must be a positive number of seconds, and not {options.limit}")
    if options.release and not (options.release / "csubmod/__init__.py").exists():
        raise ValueError(f"--release: there is no csubmod in {options.release}")
    if options.rows:
        if options.only:
            raise ValueError(
                "--rows has one group, so it cannot go with --only; -k picks contenders"
            )
        return [rows.of_the_user(options.rows, "0.1" if options.k is None else options.k)]
    if options.k is not None:
        raise ValueError("--k goes with --rows; to choose tests by name, write -k")
    chosen = [] if options.only else list(COMPARISONS.values())
    for name in options.only.split(",") if options.only else ():
        found = [each for each in COMPARISONS.values() if f"{each.name}/".startswith(f"{name}/")]
        if not found:
            known = ", ".join(dict.fromkeys(group.split("/")[0] for group in COMPARISONS))
            raise ValueError(f"--only: {name!r} is no table or group; the tables are {known}")
        chosen += found
    return chosen


def pytest_configure(config):
    try:
        config.stash[_CHOSEN] = {each.name: each for each in _choose(config.option)}
    except ValueError as error:
        raise pytest.UsageError(str(error)) from None
    config.stash[_SKIPPED], config.stash[_RECORDS] = {}, []
    for name, value in _DEFAULTS.items():
        flag = f"--benchmark-{name.replace('_', '-')}"
        if not any(str(given).startswith(flag) for given in config.invocation_params.args):
            setattr(config.option, f"benchmark_{name}", value)


def pytest_generate_tests(metafunc):
    cases = [
        pytest.param(group, name, id=f"{group}-{'_'.join(re.findall('[a-z0-9.]+', name.lower()))}")
        for group, comparison in metafunc.config.stash[_CHOSEN].items()
        for name in [*comparison.contenders, *[RELEASE] * bool(metafunc.config.option.release)]
    ]
    metafunc.parametrize(("group", "contender"), cases)


@pytest.fixture
def chosen(pytestconfig):
    return pytestconfig.stash[_CHOSEN]


@pytest.fixture
def skipped(pytestconfig):
    """For each group, why some of its contenders have no time."""
    return pytestconfig.stash[_SKIPPED]


@pytest.fixture(scope="session")
def folder():
    """Unlike pytest's own temporary folders, this one is deleted with the data in it."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


@pytest.fixture(autouse=True)
def _keep_for_the_summary(benchmark, pytestconfig):
    yield
    if benchmark.stats:
        pytestconfig.stash[_RECORDS].append(benchmark.stats.as_dict(include_data=False))


def _warnings():
    return [f"WARNING: {each}, which slows NumPy unfairly." for each in machine.handicaps()]


def pytest_report_header():
    return _warnings()


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    """pytest-benchmark shows only times, so show the answers' quality beside them."""
    setting = machine.describe(config.option.rows)
    run = {"benchmarks": config.stash[_RECORDS], "skipped": config.stash[_SKIPPED]}
    if groups := tables.gather([run]):
        terminalreporter.section("times and answers")
        terminalreporter.write_line(tables.overview(groups.values()))
    terminalreporter.write_line(f"The benchmarks ran on {setting['data']}.")
    for line in _warnings():
        terminalreporter.write_line(line, yellow=True, bold=True)


def pytest_benchmark_update_machine_info(config, machine_info):
    machine_info["csubmod"] = machine.describe(config.option.rows)
    for key in ("hz_actual", "hz_actual_friendly"):  # which would make every machine a new one
        machine_info["cpu"].pop(key, None)


def pytest_benchmark_update_json(config, output_json):
    output_json["skipped"] = config.stash[_SKIPPED]
