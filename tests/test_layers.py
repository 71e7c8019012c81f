"""Imports go one way, as docs/architecture.md draws them."""

import re
from pathlib import Path

import pytest

import csubmod

PACKAGE = Path(csubmod.__file__).parent
LAYERS = ["capi", "_core", "_warnings", "_input", "_saved", "_docs", "_progress", "_similarity"]
LAYERS += ["_neighbors", "objectives", "optimizers", "_spreading", "_select", "_training"]


@pytest.mark.parametrize("layer", [name for name in LAYERS if (PACKAGE / name).is_dir()])
def test_a_layer_imports_only_those_under_it(layer):
    imported = set()
    for path in (PACKAGE / layer).rglob("*.p[yx]*"):
        if path.suffix in (".pyc", ".pyd"):
            continue
        folders = path.relative_to(PACKAGE).parts[:-1]
        pattern = r"^ *from (\.+|csubmod\.?)([\w.]*) c?import \(?\s*(\w+)"
        for start, module, name in re.findall(pattern, path.read_text("utf-8"), re.M):
            inside = folders[: len(folders) + 1 - len(start)] if start[0] == "." else ()
            imported.add([*inside, (module or name).split(".")[0]][0])
    assert imported and imported <= set(LAYERS[: LAYERS.index(layer) + 1])
