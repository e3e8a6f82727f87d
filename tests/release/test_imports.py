"""Imports run in one direction. Those under `TYPE_CHECKING` or inside functions count too."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

import jaxform


def import_graph(root):
    """For each module of the package at `root`, the modules of that package that it imports."""
    paths = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts): path
        for path in root.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in paths}
    graph = {}
    for name, path in paths.items():
        imported = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                members = (f"{base}.{alias.name}" for alias in node.names)
                imported |= {member if member in modules else base for member in members}
        graph[name.removesuffix(".__init__")] = imported & modules
    return graph


def circles(graph):
    """The strongly connected components of more than one module."""
    names = np.array(sorted(graph))
    edges = np.array([[other in graph[name] for other in names] for name in names])
    count, labels = connected_components(edges, connection="strong")
    components = (names[labels == label].tolist() for label in range(count))
    return sorted(component for component in components if len(component) > 1)


def test_no_modules_import_each_other_in_a_circle():
    assert circles(import_graph(Path(jaxform.__file__).parent)) == []


def test_circles_are_found_however_they_are_written(tmp_path):
    sources = {
        "__init__": "from .a import name",
        "a": "def late():\n    from . import name",
        "b": "if TYPE_CHECKING:\n    from .inner.c import name",
        "inner/__init__": "",
        "inner/c": "from .. import d",
        "d": "import demo.b",
        "outside": "from . import a, b",
    }
    (tmp_path / "demo" / "inner").mkdir(parents=True)
    for name, source in sources.items():
        (tmp_path / "demo" / f"{name}.py").write_text(source)
    assert circles(import_graph(tmp_path / "demo")) == [
        ["demo", "demo.a"],
        ["demo.b", "demo.d", "demo.inner.c"],
    ]


def test_solving_loads_no_plotting_and_no_xarray():
    code = "import sys, jaxform; jaxform.solve; print({'matplotlib', 'xarray'} & set(sys.modules))"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "set()"
