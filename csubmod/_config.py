"""Facts about this build."""

import sys
from pathlib import Path

import numpy as np

from ._core.runtime import job
from ._core.runtime.machine import thread_count
from ._version import __version__


def get_include() -> str:
    """The folder that holds `csubmod.h`, for an extension's include directories."""
    return str(Path(__file__).parent / "include")


def show_config() -> None:
    """Print the version, compiler, SIMD level in use and default thread count."""
    print(
        f"csubmod   {__version__}\n"
        f"Python    {sys.version.split()[0]}\n"
        f"NumPy     {np.__version__}\n"
        f"compiler  {job.compiler()}\n"
        f"SIMD      {job.simd_level()} (this CPU has {', '.join(job.simd_levels())})\n"
        f"threads   {thread_count()}"
    )
