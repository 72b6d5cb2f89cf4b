"""An image goes one way, and imports point the same way."""

import ast
import inspect
import json
import re
from importlib.util import resolve_name
from pathlib import Path

from helpers import command

import napari_restore
from napari_restore._operations.registry import DECLARATIONS, NAMES

#: Each may import only from the rows below it.
LAYERS = (
    {"_widgets", "_cli"},
    {"_batch"},
    {"_io"},
    {"_evaluate"},
    {"_simulate"},
    {"_api"},
    {"_recipe"},
    {"_operations"},
    {"_engine"},
    {"_solvers"},
    {"_noise"},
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
    assert ("_operations", "_engine") in edges
    assert {(source, target) for source, target in edges if DEPTH[source] >= DEPTH.get(target, -1)} == set()


def test_only_the_widgets_and_the_demo_know_napari():
    users = {parts[:2] for parts, name in imports() if name.split(".")[0] in ("napari", "qtpy", "magicgui")}
    assert {parts for parts in users if parts[0] != "_widgets"} == {("_cli", "demonstration")}


def test_the_engine_knows_no_operation():
    """It imports none, not even through the recipe, and holds no operation's name as a string."""
    imported = {
        name.split(".")[1] for parts, name in imports() if parts[0] == "_engine" and ROOT.name in name
    }
    assert "_noise" in imported
    assert not imported & {"_operations", "_recipe", "_api"}
    for path in (ROOT / "_engine").glob("*.py"):
        assert not re.findall(f"""["']({"|".join(NAMES)})["']""", path.read_text("utf-8")), path


def test_the_registry_lists_every_package_of_operations():
    assert {path.parent.name for path in ROOT.glob("_operations/*/operation.py")} == set(NAMES)


def test_every_option_is_a_keyword_a_flag_and_a_key_of_the_recipe():
    keywords, flags = inspect.signature(napari_restore.restore).parameters, command("run --help").output
    stored = json.loads(napari_restore.Recipe().to_json())
    for item in (item for declared in DECLARATIONS.values() for item in declared.settings):
        assert keywords[item.name].default == item.default == stored[item.name]
        assert item.flag in flags
        assert item.name in napari_restore.restore.__doc__
