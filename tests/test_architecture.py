"""An image goes one way, and imports point the same way."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import napari_restore

#: Each may import only from the rows below it.
LAYERS = (
    {"_widgets", "_cli"},
    {"_batch"},
    {"_formats"},
    {"_evaluate"},
    {"_simulate"},
    {"_pipeline"},
    {"_diagnose"},
    {"_methods"},
    {"_tiling", "_kernels", "psf"},
    {"_core", "_version"},
)
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
ROOT = Path(napari_restore.__file__).parent


def imports():
    """Each module's path in the package, with each dotted name that it imports, in a function or not."""
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((parts, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name(
                    "." * node.level + (node.module or ""), ".".join([ROOT.name, *parts[:-1]])
                )
                yield from ((parts, f"{base}.{alias.name}") for alias in node.names)


def test_imports_point_down():
    edges = {(parts[0], name.split(".")[1]) for parts, name in imports() if name.startswith(f"{ROOT.name}.")}
    edges = {(source, target) for source, target in edges if source not in (target, "__main__")}
    assert ("_pipeline", "_methods") in edges
    assert {(source, target) for source, target in edges if DEPTH[source] >= DEPTH.get(target, -1)} == set()


def test_only_the_widgets_and_the_demo_know_napari():
    users = {parts[:2] for parts, name in imports() if name.split(".")[0] in ("napari", "qtpy", "magicgui")}
    assert {parts for parts in users if parts[0] != "_widgets"} == {("_cli", "demonstration")}
