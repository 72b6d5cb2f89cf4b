import re
from pathlib import Path

import pytest

import napari_restore as nr
from napari_restore._core.settings import describe
from napari_restore._methods.registry import SOLVERS

ROOT = Path(__file__).parent.parent
PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.usefixtures("in_folder")
@pytest.mark.parametrize(
    "page", [page for page, text in PAGES.items() if blocks(text, "python")], ids=lambda p: p.name
)
def test_the_examples_run_and_their_assertions_hold(page):
    exec("\n".join(blocks(PAGES[page], "python")), {})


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
