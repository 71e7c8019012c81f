import pytest

from . import datasets


def pytest_addoption(parser):
    parser.addoption("--large", action="store_true", help="also run the large workloads")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"The benchmarks ran on {datasets.ORIGIN}.")


@pytest.hookimpl(optionalhook=True)
def pytest_benchmark_update_machine_info(config, machine_info):
    machine_info["data"] = datasets.ORIGIN
