"""What a saved run records about the conditions that it was measured under."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from csubmod._core.runtime import job
from csubmod._core.runtime.machine import thread_count

from . import datasets

# Each holds NumPy or its BLAS to kernels or block sizes other than the best for this CPU.
_SLOWING = (
    "OPENBLAS_CORETYPE",
    "OPENBLAS_L2_SIZE",
    "MKL_CBWR",
    "MKL_ENABLE_INSTRUCTIONS",
    "NPY_DISABLE_CPU_FEATURES",
    "NPY_ENABLE_CPU_FEATURES",
)


def handicaps() -> list[str]:
    """Whatever in the environment slows NumPy, and not csubmod."""
    found = [f"{name} is set to {os.environ[name]}" for name in _SLOWING if os.environ.get(name)]
    pools = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    if pools and min(pools) < thread_count():
        found.append(f"BLAS may use only {min(pools)} of csubmod's {thread_count()} threads")
    return found


def describe(rows: Path | None) -> dict[str, Any]:
    return {
        "data": f"the rows in {rows.name}" if rows else datasets.ORIGIN,
        "threads": thread_count(),
        "simd": job.simd_level(),
        "numpy": np.__version__,
        "handicaps": handicaps(),
    }


def cores(machine_info: dict[str, Any]) -> str:
    count, cpu = machine_info["csubmod"]["threads"], machine_info["cpu"]
    return f"{count} core{'s' * (count > 1)} of {cpu.get('brand_raw', 'an unknown CPU')}"


def caption(machine_info: dict[str, Any]) -> str:
    """The same in words, from pytest-benchmark's record of the machine."""
    ours = machine_info["csubmod"]
    text = f"{cores(machine_info)} ({ours['simd']}), with NumPy {ours['numpy']}"
    if ours["data"] != "real data":
        text += f", on {ours['data']}"
    if ours["handicaps"]:
        text += f". NumPy was slowed: {'; '.join(ours['handicaps'])}"
    return text
