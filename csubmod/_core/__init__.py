"""The compiled core: optimizer loops, gain states and the vector kernels under them."""

import importlib.util

if importlib.util.find_spec(f"{__name__}.runtime.job") is None:
    raise ImportError(
        f"csubmod was imported from {__path__[0]}, which is not built. Run Python from another "
        "folder to use an installed copy, or build this one with: pip install -e ."
    )
