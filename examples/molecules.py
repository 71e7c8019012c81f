"""A diverse set, a representative set and a set without close analogues, from fingerprints.

python examples/molecules.py [molecules.smi]

The file has one SMILES a line. Without one, it uses the NCI sample that comes with RDKit.
"""

import sys
from pathlib import Path

import numpy as np
from rdkit import Chem, RDConfig, RDLogger
from rdkit.Chem import rdFingerprintGenerator

import csubmod as cs


def main(file: str = f"{RDConfig.RDDataDir}/NCI/first_5K.smi") -> dict[str, tuple[float, float]]:
    RDLogger.DisableLog("rdApp.*")
    molecules = [
        Chem.MolFromSmiles(line.split()[0]) for line in Path(file).read_text().splitlines() if line
    ]
    morgan = rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=2048)
    X = np.array([morgan.GetFingerprintAsNumPy(m) for m in molecules if m is not None])
    kept = cs.deduplicate(X, 0.7, metric="tanimoto")
    print(f"{len(kept):,} of {len(X):,} are left without close analogues")

    f, results = cs.ExemplarClustering(X, metric="tanimoto"), {}
    for name, picked in {
        "MaxMin": cs.farthest_first(X, 200, metric="tanimoto"),
        "select": cs.select(f, 200),
        "random": cs.random_selection(f, 200, rng=0),
    }.items():
        closest = cs.farthest_first(X[picked], 200, metric="tanimoto").gains[-1]
        results[name] = f.loss(picked), closest
        print(f"{name}: {f.loss(picked):.3f} to a pick on average, {closest:.3f} between two")
    return results


if __name__ == "__main__":
    main(*sys.argv[1:])
