import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import command, noisy_field, with_hot_pixels

import napari_restore as nr
from napari_restore._core.settings import describe
from napari_restore._solvers.registry import SOLVERS

ROOT = Path(__file__).parent.parent
PAGES = {path: path.read_text("utf-8") for path in [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/*.md"))]}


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
    for name, image in (planes | {"darks": stack // 9, "classes": np.eye(64, dtype="u1") * 9}).items():
        tifffile.imwrite(f"{name}.tif", image)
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
