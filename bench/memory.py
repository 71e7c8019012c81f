"""This process's peak resident memory."""

import contextlib
import resource
import sys
from pathlib import Path

_held = 0  # bytes, when the peak was last forgotten


def peak_bytes() -> int:
    with contextlib.suppress(OSError):  # ru_maxrss can carry over from the parent on Linux
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def forget_peak() -> None:
    global _held
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
    _held = peak_bytes()


def added_bytes() -> int:
    """By how much the peak has risen since `forget_peak`."""
    return max(peak_bytes() - _held, 0)
