"""Simulate the water network's contamination scenarios with EPANET (the `water` extra).

python -m bench.water_scenarios BWSN_Network_2.inp bwsn2_detection_minutes.npz

Each scenario injects a contaminant at a random junction and time of the first day. A node
detects it at the first five-minute step with any concentration above 0.
"""

import argparse
import contextlib
import ctypes
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from epanet import toolkit as en
from scipy import sparse

SCENARIOS, STEP, DURATION, INJECTION = 3000, 300, 48 * 3600, 2 * 3600  # seconds
RATE = 479_167  # mg a minute


def simulate(network: Path, scenarios: Iterable[int]) -> sparse.csr_array:
    """Minutes from injection to detection: nodes in EPANET's order, by these scenarios."""
    network = network.resolve()
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore")  # the hydraulics do not balance at every step
        project = en.createproject()
        stack.callback(en.deleteproject, project)
        en.open(project, str(network), f"{folder}/report.txt", "")
        en.settimeparam(project, en.DURATION, DURATION)
        en.settimeparam(project, en.QUALSTEP, STEP)
        en.setoption(project, en.UNBALANCED, 10)  # the file's own setting halts at hour 27
        en.setqualtype(project, en.CHEM, "contaminant", "mg/L", "")
        en.solveH(project)

        nodes = en.getcount(project, en.NODECOUNT)
        rng = np.random.default_rng(0)
        sources = rng.choice(nodes - en.getcount(project, en.TANKCOUNT), SCENARIOS, replace=False)
        starts = rng.integers(0, 288, SCENARIOS) * STEP
        columns = [_detect(project, nodes, int(sources[i]) + 1, starts[i]) for i in scenarios]
    minutes = np.column_stack(columns)
    seen = np.nonzero(np.isfinite(minutes))
    return sparse.csr_array((minutes[seen], seen), shape=minutes.shape)


def _detect(project: object, nodes: int, source: int, start: int) -> np.ndarray:
    buffer = en.doubleArray(nodes)
    quality = np.ctypeslib.as_array((ctypes.c_double * nodes).from_address(int(buffer.cast())))
    minutes = np.full(nodes, np.inf, np.float32)
    en.setnodevalue(project, source, en.SOURCETYPE, en.MASS)
    en.openQ(project)
    en.initQ(project, en.NOSAVE)
    while True:
        now = en.runQ(project)
        en.setnodevalue(project, source, en.SOURCEQUAL, RATE * float(0 <= now - start < INJECTION))
        en.getnodevalues(project, en.QUALITY, buffer)
        minutes[(quality > 0) & np.isinf(minutes)] = (now - start) / 60
        if en.stepQ(project) <= 0:
            break
    en.closeQ(project)
    en.setnodevalue(project, source, en.SOURCEQUAL, 0)
    return minutes


def main() -> None:
    from tqdm import trange

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path)
    parser.add_argument("out", type=Path)
    arguments = parser.parse_args()
    sparse.save_npz(arguments.out, simulate(arguments.network, trange(SCENARIOS)))


if __name__ == "__main__":
    main()
