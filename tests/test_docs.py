import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from archives import deliver
from helpers import command, noisy_field, with_hot_pixels

import napari_restore as nr
from napari_restore._core.settings import describe
from napari_restore._jobs.registry import DECLARATIONS
from napari_restore._recipe.sequence import KEYWORDS
from napari_restore._simulate import landscapes
from napari_restore._solvers.registry import SOLVERS

ROOT = Path(__file__).parent.parent
PAGES = {path: path.read_text("utf-8") for path in [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/**/*.md"))]}


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.usefixtures("in_folder")
@pytest.mark.parametrize(
    "page", [page for page, text in PAGES.items() if blocks(text, "python")], ids=lambda p: p.name
)
def test_the_examples_run_and_their_assertions_hold(page):
    exec("\n".join(blocks(PAGES[page], "python")), {})


def commands(text):
    lines = "\n".join(blocks(text, "sh")).splitlines()
    return [line.removeprefix("napari-restore ") for line in lines if line.startswith("napari-restore ")]


@pytest.mark.usefixtures("in_folder")
@pytest.mark.parametrize(
    "page", [page for page, text in PAGES.items() if commands(text)], ids=lambda p: p.name
)
def test_the_commands_run(page):
    stack, voxel = with_hot_pixels(noisy_field((5, 64, 64)))[0], {"axes": "ZYX", "spacing": 0.3, "unit": "um"}
    tifffile.imwrite("stack.tif", stack, imagej=True, resolution=(10, 10), metadata=voxel)
    Path("frames").mkdir()
    planes = dict.fromkeys(["frame", "frames/a", "scene", "earlier"], stack[0])
    for name, image in (
        planes | {"darks": stack // 9, **dict.fromkeys(["classes", "cells"], np.eye(64, dtype="u1") * 9)}
    ).items():
        tifffile.imwrite(f"{name}.tif", image)
    tifffile.imwrite("flats.tif", np.random.default_rng(0).poisson(2000, stack.shape).astype("u2"))
    tifffile.imwrite("movie.tif", stack, imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite("cube.tif", landscapes.cube(16)[1][:, :64, :64], metadata={"axes": "CYX"})
    tifffile.imwrite("radar.tif", landscapes.radar()[1])
    deliver(folder="scenes")
    for line in commands(PAGES[page]):
        assert command(line).stdout


def test_the_citation_has_the_version():
    assert f"\nversion: {nr.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_sample_recipe_loads():
    (text,) = blocks(PAGES[ROOT / "docs/files.md"], "json")
    assert nr.Recipe.from_json(text) == nr.Recipe(method=nr.L0TV(weight=2), noise="random_valued")


def test_links_and_pictures_exist():
    links = [
        (page, target) for page, text in PAGES.items() for target in re.findall(r"\]\((?!http)([^)#]+)", text)
    ]
    assert len(links) > 20
    assert [target for page, target in links if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("method", SOLVERS)
def test_every_setting_is_listed(method):
    section = re.split(rf"<!-- /?{method} -->", PAGES[ROOT / "docs/methods.md"])[1]
    assert re.findall(r"^\| `(\w+)`", section, re.MULTILINE) == [
        item.name for item in describe(SOLVERS[method].settings)
    ]


def public():
    """By name: the functions and classes, and the methods that users call."""
    found = {
        name: getattr(nr, name) for name in nr.__all__ if name not in ("__version__", "psf", "Cancelled")
    }
    found |= {f"psf.{name}": getattr(nr.psf, name) for name in nr.psf.__all__}
    for owner in nr.Recipe, nr.Result:
        methods = inspect.getmembers(owner, inspect.isroutine)
        found |= {
            f"{owner.__name__}.{name}": each for name, each in methods if name[0] != "_" and callable(each)
        }
    return found


@pytest.mark.usefixtures("in_folder")
@pytest.mark.parametrize("name", public())
def test_a_docstring_names_every_argument_and_its_examples_run(name):
    thing = public()[name]
    text = inspect.getdoc(thing)
    if inspect.isroutine(thing):
        signature = inspect.signature(thing)
        listed = re.findall(r"\w+", " ".join(re.findall(r"^\w[\w, ]*(?= :|$)", text, re.MULTILINE)))
        assert set(signature.parameters) - {"self", "amounts"} <= set(listed)
        assert signature.return_annotation is None or "\nReturns\n" in text
    failed, tried = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
    assert tried > failed == 0


@pytest.mark.parametrize("job", [each for each in DECLARATIONS.values() if each.title], ids=lambda j: j.title)
def test_each_job_has_a_page_with_its_tick_flags_and_keywords(job):
    (text,) = [
        text for page, text in PAGES.items() if page.parent.name == "jobs" and f"Tick **{job.title}**" in text
    ]
    assert job.title in PAGES[ROOT / "README.md"]
    others = {name for each in DECLARATIONS.values() if each is not job for name in each.settings}
    own = [
        item for name, item in job.settings.items() if name == job.switch or name in KEYWORDS.keys() - others
    ]
    assert [item.name for item in own if item.flag not in text or f"`{item.name}" not in text] == []
    assert {"How it works", "What it does to measurements", "Where it fails"} <= set(
        re.findall("## (.*)", text)
    )


def test_the_site_builds_strictly_with_every_public_name(tmp_path):
    pytest.importorskip("mkdocs", reason="The docs extra is not installed.")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path], cwd=ROOT, check=True)
    reference = (tmp_path / "api.html").read_text("utf-8")
    assert [name for name in public() if f'id="napari_restore.{name}"' not in reference] == []
    assert "gradient_penalty" in reference


@pytest.mark.parametrize("name", [name for name, each in DECLARATIONS.items() if each.title])
def test_each_job_page_leads_with_its_function(name):
    (text,) = [
        text for text in PAGES.values() if f"\nTick **{DECLARATIONS[name].title}** in the panel" in text
    ]
    assert f"nr.{name}(" in blocks(text, "python")[0]
    assert text.index("```python") < text.index("Tick **")
