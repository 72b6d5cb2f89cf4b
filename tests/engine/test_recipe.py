import json
from pathlib import Path

import numpy as np
import pytest
from helpers import METHODS, noisy_field, strike, with_every_damage, with_hot_pixels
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
        ({"resolved": [[{"model": {}, "solver": [{"settings": {}}]}]]}, "afresh"),
    ],
)
def test_mistakes_are_named(change, words):
    with pytest.raises(ValueError, match=words):
        nr.Recipe.from_json(json.dumps(json.loads(nr.Recipe(method="l0tv").to_json()) | change))


STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("path", sorted(STORED.glob("v?-[a-z]*.json")), ids=lambda path: path.name)
def test_recipes_of_every_released_format_give_their_stored_output(path, clean):
    """These files are never regenerated. Each release made its output from this image, with that recipe."""
    image, recipe = strike(clean, "mixed", 0.2), nr.Recipe.load(path)
    assert (
        json.loads(recipe.to_json())["settings"].items() >= json.loads(path.read_text())["settings"].items()
    )
    assert nr.Recipe.from_json(recipe.to_json()) == recipe
    with np.load(STORED / ("outputs_v3.npz" if "v3" in path.name else "outputs.npz")) as outputs:
        stored = image + outputs[path.stem]
    # Kernels are compiled for each processor, so a few pixels may fall on the other side of a threshold.
    assert np.mean(np.abs(nr.restore(image, recipe).image - stored.astype(float)) > 1) < 0.02


@pytest.mark.parametrize("name", ["v1-jsm", "v2-jsm"])
def test_a_run_from_before_the_refinement_is_not_said_to_have_had_it(name):
    recipe = nr.Recipe.load(STORED / f"{name}.json")
    assert recipe.resolved[0][0].settings.refinement_steps == 0
    assert "refined" not in recipe.describe()


def test_a_stored_recipe_of_every_job_replays_and_warns_of_other_bits():
    """This file is never regenerated either. It was stored with the restoration of this stack."""
    truth, stack, mask = with_every_damage()
    recipe = nr.Recipe.load(STORED / "v2_every_job.json")
    damage, stored = recipe.resolved[0][0].damage, json.loads((STORED / "v2_every_job.json").read_text())
    was = stored["resolved"][0][0]["damage"]
    assert (damage.light.steps, damage.light.ground) == pytest.approx(
        (was["light"]["steps"], was["light"]["ground"])
    )
    assert (damage.sensor.grain, damage.stripes.angle, damage.blurred) == (was["sensor"]["grain"], 90, True)
    with pytest.warns(UserWarning, match="from release 0.2.0"):
        found = nr.restore(stack, recipe, mask=mask, guide=truth[0]).image
    with np.load(STORED / "outputs.npz") as outputs:
        assert np.std(found[0] - outputs["v2_every_job"]) < 6
    assert np.std(found - truth) < 10


def test_a_recipe_of_format_3_with_every_job_gives_the_same_quality():
    truth, stack, mask = with_every_damage()
    recipe = nr.Recipe.load(STORED / "v3_every_job.json")
    assert nr.Recipe.from_json(recipe.to_json()) == recipe
    with pytest.warns(UserWarning, match="from release 0.3.0"):
        found = nr.restore(stack, recipe, mask=mask, guide=truth[0], flat=np.ones((128, 128))).image
    with np.load(STORED / "outputs_v3.npz") as outputs:
        assert np.std(found[0] - truth[0]) < 1.05 * np.std(outputs["v3_every_job"] - truth[0])


def test_a_keyword_outranks_a_recipe_even_with_its_default():
    image = noisy_field().astype("f4")
    image[60:63] = np.nan
    first = nr.restore(image, max_gap=8)
    assert np.isnan(nr.restore(image, first.recipe, max_gap=0).image[60:63]).all()
    assert nr.restore(image, method=first.recipe, sigma="auto").recipe.afresh() == nr.Recipe(
        max_gap=8, sigma="auto"
    )
    kept = nr.restore(image[::-1], first.recipe, max_gap=8, dtype="float64")
    assert (kept.image.dtype, kept.recipe.resolved) == ("float64", first.recipe.resolved)
