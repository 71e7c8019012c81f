"""Facts about this build."""

import sys
from pathlib import Path

import numpy as np

from ._core.runtime import job
from ._core.runtime.machine import thread_count
from ._version import __version__


def get_include() -> str:
    """Return the folder that holds `csubmod.h`, the header of the C interface.

    Returns
    -------
    str
        A path to add to the include directories of a C or Cython extension. There is
        nothing to link against.

    Examples
    --------
    >>> from pathlib import Path
    >>> import csubmod as cs
    >>> Path(cs.get_include(), "csubmod.h").exists()
    True
    """
    return str(Path(__file__).parent / "include")


def show_config() -> None:
    """Print the versions, compiler, SIMD level in use and default thread count.

    Examples
    --------
    >>> import csubmod as cs
    >>> cs.show_config()  # doctest: +ELLIPSIS
    csubmod   ...
    Python    ...
    NumPy     ...
    compiler  ...
    SIMD      ...
    threads   ...
    """
    print(
        f"csubmod   {__version__}\n"
        f"Python    {sys.version.split()[0]}\n"
        f"NumPy     {np.__version__}\n"
        f"compiler  {job.compiler()}\n"
        f"SIMD      {job.simd_level()} (this CPU has {', '.join(job.simd_levels())})\n"
        f"threads   {thread_count()}"
    )
