"""Imports go one way, as docs/architecture.md draws them."""

import graphlib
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


def imports_in(package):
    """For each module of a package, those of its modules that it imports, wherever it does so."""
    sources = [path for path in package.rglob("*") if path.suffix in (".py", ".pyx", ".pxd")]

    def module_at(parts):
        return ".".join(part for part in parts if part not in ("", "__init__"))

    places = {path: path.relative_to(package.parent).with_suffix("").parts for path in sources}
    graph = {module_at(parts): set() for parts in places.values()}
    for path, parts in places.items():
        # A docstring's examples begin with >>>, so they do not match.
        pattern = r"^ *(?:from (\.*)([\w.]*) )?c?import (\([^)]*\)|.*)"
        for dots, source, names in re.findall(pattern, path.read_text("utf-8"), re.M):
            start = (*(parts[: -len(dots)] if dots else ()), source)
            for name in re.findall(r"(?:^|[(,])\s*([\w.]+)", re.sub("#.*", "", names)):
                whole = module_at((*start, name))
                graph[module_at(parts)].add(whole if whole in graph else module_at(start))
    # A .pyx may import from its own .pxd.
    return {module: (imported & graph.keys()) - {module} for module, imported in graph.items()}


def test_no_modules_import_each_other_in_a_circle():
    graph = imports_in(PACKAGE)
    assert "csubmod._core.gains.state" in graph["csubmod._core.search.lazy"]
    graphlib.TopologicalSorter(graph).prepare()  # its error lists the circle


@pytest.mark.parametrize(
    "closing",
    [
        "if TYPE_CHECKING:\n    from .a import A",
        "def late():\n    from . import (\n        c,\n        a,\n    )",
        "import toy.a as first",
        "from toy.a cimport A",
    ],
)
def test_a_hidden_circle_is_found(closing, tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in {"a.py": "from .b import B", "b.pyx": closing, "c.py": ""}.items():
        (tmp_path / "toy" / name).write_text(text)
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports_in(tmp_path / "toy")).prepare()
