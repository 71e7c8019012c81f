"""The example of choosing rows to label, on small generated data."""

import runpy
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("matplotlib")
datasets = pytest.importorskip("sklearn.datasets")

EXAMPLE = runpy.run_path(str(Path(__file__).parent.parent / "examples/label_next.py"))
X, Y = datasets.make_blobs(600, 16, centers=20, cluster_std=3, random_state=0)


@pytest.mark.parametrize("rule", ["by_select", "by_margin", "by_k_center", "by_chance"])
def test_a_rule_asks_for_new_rows(rule):
    labelled, margin = np.arange(0, 600, 7), np.linspace(0, 1, 600)
    asked = EXAMPLE[rule](X, labelled, margin, 30)
    assert len(asked) == len(np.setdiff1d(asked, labelled)) == 30


def test_select_beats_random_labels(tmp_path, capsys):
    curves = EXAMPLE["compare"](X, Y, batch=15, batches=2, seeds=2)
    assert all(runs.shape == (2, 2) for runs in curves.values())
    assert (curves["select"][:, 0] == curves["random"][:, 0]).all()
    assert (curves["select"][:, 1] > curves["random"][:, 1]).all()
    EXAMPLE["report"]({"blobs": curves}, 15, tmp_path / "chart.png")
    assert "k-center" in capsys.readouterr().out and (tmp_path / "chart.png").exists()
