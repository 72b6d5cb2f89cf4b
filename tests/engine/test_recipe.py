import json
from pathlib import Path

import numpy as np
import pytest
from helpers import METHODS, noisy_field, psnr, strike, with_every_damage, with_hot_pixels
from numpy.testing import assert_array_equal

import napari_restore as nr


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_recipe_gives_the_same_bits(method, clean, tmp_path):
    image = strike(clean, "mixed", 0.2)
    first = nr.restore(image, method, nodata=np.uint8(77), tile_size=100)
    first.recipe.save(tmp_path / "r.json")
    loaded = nr.Recipe.load(tmp_path / "r.json")
    assert loaded == first.recipe
    assert_array_equal(nr.restore(image, loaded).image, first.image)
    with pytest.raises(FileExistsError):
        loaded.save(tmp_path / "r.json")


def test_replaying_keeps_the_estimates_and_afresh_does_not(clean):
    recipe = nr.restore(strike(clean, "salt_pepper", 0.2), "idt").recipe
    other = strike(clean, "random_valued", 0.2)
    assert nr.restore(other, recipe).recipe.resolved == recipe.resolved
    assert nr.restore(other, recipe.afresh()).recipe.resolved[0][0].damage.noise == "random_valued"
    with pytest.raises(ValueError, match="afresh"):
        nr.restore(np.stack([other] * 2), recipe)


def test_hot_pixels_of_the_first_format_are_estimated_afresh_with_a_warning():
    stored = json.loads((Path(__file__).parents[1] / "stored/v1-auto.json").read_text())
    stored["resolved"][0][0]["damage"] |= {"noise": "hot_pixels", "salt": 0, "pepper": 0, "random": 0}
    image, hot = with_hot_pixels(noisy_field())
    migrated = nr.Recipe.from_json(json.dumps(stored))
    for recipe in migrated, nr.Recipe.from_json(migrated.to_json()):
        with pytest.warns(UserWarning, match="estimated afresh"):
            assert_array_equal(nr.restore(image, recipe).defects, hot)


def test_a_recipe_remembers_that_it_needs_a_mask(clean):
    with pytest.raises(ValueError, match="same mask"):
        nr.restore(clean, nr.restore(clean, "tv", mask=clean < 9).recipe)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_notepad_may_save_it(encoding, tmp_path):
    recipe = nr.Recipe(method=nr.L0TV(weight=2), psf=nr.psf.disk(2))
    (tmp_path / "r.json").write_bytes(recipe.to_json().replace("\n", "\r\n").encode(encoding))
    assert nr.Recipe.load(tmp_path / "r.json") == recipe


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"max_gapp": 3}, "'max_gapp'. Did you mean 'max_gap'"),
        ({"settings": {"wieght": 3}}, "'wieght'. Did you mean 'weight'"),
        ({"settings": [1]}, "in braces"),
        ({"format_version": 99}, "Upgrade"),
        ({"format": None}, "must say"),
        ({"resolved": [[{"damage": {"impulses": {"noise": "none"}}, "settings": {}}]]}, "afresh"),
    ],
)
def test_mistakes_are_named(change, words):
    with pytest.raises(ValueError, match=words):
        nr.Recipe.from_json(json.dumps(json.loads(nr.Recipe(method="l0tv").to_json()) | change))


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "stored").glob("v?-[a-z]*.json")), ids=lambda path: path.name
)
def test_recipes_of_every_released_format_still_open(path, clean):
    """These files are never regenerated. Each was stored with the restoration of this image."""
    image = strike(clean, "mixed", 0.2)
    recipe = nr.Recipe.load(path)
    assert (
        json.loads(recipe.to_json())["settings"].items() >= json.loads(path.read_text())["settings"].items()
    )
    assert psnr(clean, nr.restore(image, recipe).image) > psnr(clean, image) + 5


def test_a_stored_recipe_of_every_job_replays():
    """This file is never regenerated either. It was stored with the restoration of this stack."""
    truth, stack, mask = with_every_damage()
    recipe = nr.Recipe.load(Path(__file__).parents[1] / "stored/v2_every_job.json")
    assert all(plans[0].damage.light and plans[0].damage.stripes for plans in recipe.resolved)
    assert np.std(nr.restore(stack, recipe, mask=mask, guide=truth[0]).image - truth) < 10
