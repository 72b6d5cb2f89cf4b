"""An image goes one way, and imports point the same way."""

import ast
import inspect
from importlib.util import resolve_name
from pathlib import Path

import pytest
from helpers import command

import napari_restore
from napari_restore._jobs.registry import DECLARATIONS, INPUTS, NAMES, job_named
from napari_restore._recipe.sequence import KEYWORDS

#: Each may import only from the rows below it.
LAYERS = (
    {"_widgets", "_cli"},
    {"_batch"},
    {"_io"},
    {"_evaluate"},
    {"_simulate"},
    {"function"},
    {"_api"},
    {"_recipe"},
    {"_jobs"},
    {"_denoiser", "_registration"},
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


def layer_of(parts):
    """A job's plain function is a front end, though it lies in the job's package."""
    return "function" if parts[0] == "_jobs" and parts[-1] == "function" else parts[0]


def test_imports_point_down():
    edges = {
        (layer_of(parts), name.split(".")[1]) for parts, name in imports() if name.startswith(f"{ROOT.name}.")
    }
    edges = {(source, target) for source, target in edges if source not in (target, "__main__")}
    assert ("_jobs", "_engine") in edges
    assert {(source, target) for source, target in edges if DEPTH[source] >= DEPTH.get(target, -1)} == set()


def test_only_the_widgets_and_the_demo_know_napari():
    users = {parts[:2] for parts, name in imports() if name.split(".")[0] in ("napari", "qtpy", "magicgui")}
    assert {parts for parts in users if parts[0] != "_widgets"} == {("_cli", "demonstration")}


#: The registry, the signature of `restore`, the simulated samples and the migrations. The exports are a stub.
MAY_NAME_JOBS = "_jobs/registry.py", "_api/functions.py", "_simulate/", "_recipe/migrations.py"
#: Words that mean something else there.
HOMONYMS = {
    # The noise model tells hot pixels from dense impulses, and has a tail on its dark side.
    "repair": {"hot_pixels", "impulses"},
    # Files have masks and times, and NumPy has masked and flat arrays.
    "fill_gaps": {"mask", "masked", "nodata", "dates", "fill_holes"},
    # The filling of gaps must know whether clouds were sought, and that job whether dates are filled.
    "find_clouds": {"clouds"},
    "flat_field": {"flat"},
    "solve": {"solve"},
    # Other jobs measure a background for themselves.
    "subtract_background": {"background"},
    # SciPy and the PSFs have shifts of their own.
    "register": {"shifts"},
}


def words_in(path):
    """The strings, attributes and keyword arguments of a module."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        yield getattr(
            node,
            {ast.Constant: "value", ast.Attribute: "attr", ast.keyword: "arg"}.get(type(node), "_"),
            None,
        )


def own_words(job):
    """Its name, and those of its steps, options, inputs and products that no other job has."""

    def words(name):
        declared = DECLARATIONS[name]
        arrays = (each.name for each in (*declared.inputs, *declared.products))
        return {name, *declared.settings, *arrays, *(kind.name for kind in job_named(name).kinds)}

    return words(job).difference(*(words(other) for other in NAMES if other != job))


@pytest.mark.parametrize("job", NAMES)
def test_a_job_is_named_only_in_its_package(job):
    assert [
        parts for parts, name in imports() if f"._jobs.{job}." in name and parts[:2] != ("_jobs", job)
    ] == []
    sought, found = own_words(job) - HOMONYMS.get(job, set()), set()
    for path in ROOT.rglob("*.py"):
        name = path.relative_to(ROOT).as_posix()
        if not name.startswith((f"_jobs/{job}/", *MAY_NAME_JOBS)):
            found |= {(name, word) for word in words_in(path) if isinstance(word, str) and word in sought}
    assert found == set()


def test_the_registry_lists_every_package_of_a_job():
    assert {path.parent.name for path in ROOT.glob("_jobs/*/job.py")} == set(NAMES)


def test_every_job_with_a_tick_has_a_plain_function_of_its_name():
    for name in (name for name, declared in DECLARATIONS.items() if declared.title):
        assert getattr(napari_restore, name).__module__ == f"{ROOT.name}._jobs.{name}.function"


def test_every_option_and_input_is_a_keyword_and_a_flag():
    keywords, flags = inspect.signature(napari_restore.restore).parameters, command("run --help").output
    for name in *KEYWORDS, *INPUTS:
        assert keywords[name].default == getattr(napari_restore.Recipe(), name, None)
        assert f"--{name.replace('_', '-')}" in flags
        assert name in napari_restore.restore.__doc__
