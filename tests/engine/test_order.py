"""The plain functions, the order of the jobs, and recipes as lists of steps."""

import csv
import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
from faults import FAULTS, bleaching, error, expose, photon_noise, shading, stripes_of_offset
from helpers import command, noisy_field, with_hot_pixels
from numpy.testing import assert_allclose, assert_array_equal
from sensors import specimen

import napari_restore as nr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
#: Each function's arguments, from the keywords of `restore` for its job's first fault.
ARGUMENTS = {
    "repair": lambda keywords: ((), {}),
    "flat_field": lambda keywords: ([keywords["flat"]], {"dark": keywords["dark"]}),
    "destripe": lambda keywords: ([keywords["stripes"]], {}),
    "fill_gaps": lambda keywords: ([keywords["mask"]], {}),
    "despeckle": lambda keywords: ([keywords["speckle"]], {}),
    "denoise": lambda keywords: ((), {}),
    "deconvolve": lambda keywords: ([keywords["psf"]], {}),
    "correct_bleaching": lambda keywords: ((), {}),
}


@pytest.mark.parametrize("job", ARGUMENTS)
def test_a_function_gives_what_restore_does_in_the_kind_of_array_that_it_got(job):
    shot = expose(FAULTS[job][:1])
    image, (arguments, keywords) = shot.image.astype("u2"), ARGUMENTS[job](shot.keywords)
    own = {"repair": {}, "fill_gaps": {"noise": "none"}}.get(job, {"dtype": "float32"})
    expected = nr.restore(image, **shot.keywords | own).image
    labelled = xr.DataArray(image, dims=("time", "y", "x")[-image.ndim :], attrs={"units": "counts"})
    for given in image, da.from_array(image, 50), labelled:
        found = getattr(nr, job)(given, *arguments, **keywords)
        assert (type(found), found.dtype) == (type(given), expected.dtype)
        assert_array_equal(found, expected)
    assert (found.dims, found.attrs["units"]) == (labelled.dims, "counts")


def test_filling_gaps_leaves_hot_pixels():
    image = with_hot_pixels(noisy_field())[0].astype("f4")
    image[50:53] = image[70:100, 40:70] = np.nan
    filled = nr.fill_gaps(image)
    assert np.isfinite(filled).all()
    assert_array_equal(filled[~np.isnan(image)], image[~np.isnan(image)])


@pytest.mark.parametrize("order", [["flat_field", "denoise"], ["denoise", "flat_field"]])
def test_one_call_in_either_order_is_the_functions_one_after_the_other(order):
    shot = expose([shading, photon_noise])
    functions = {
        "denoise": nr.denoise,
        "flat_field": lambda x: nr.flat_field(x, shot.keywords["flat"], dark=0),
    }
    result = nr.restore(shot.image, **shot.keywords, order=order)
    same, other = (functions[b](functions[a](shot.image)) for a, b in (order, order[::-1]))
    assert error(result.image, same) < 0.5 * error(result.image, other)
    text = result.recipe.describe()
    assert (text.index("denoised") < text.lower().index("flat")) == (order[0] == "denoise")


@pytest.mark.usefixtures("in_folder")
def test_the_order_is_the_same_from_the_command_and_from_a_stored_recipe():
    np.save("a.npy", image := expose([stripes_of_offset]).image)
    keywords = {"stripes": "columns", "sigma": "auto"}
    expected = nr.restore(image, **keywords, order=["denoise", "destripe"]).image
    assert not np.array_equal(expected, nr.restore(image, **keywords).image)
    command("run a.npy b.npy --stripes columns --sigma auto --order denoise,destripe")
    command("run a.npy c.npy --recipe b.npy.recipe.json")
    assert_array_equal(np.load("b.npy"), expected)
    assert_array_equal(np.load("c.npy"), expected)


@pytest.mark.parametrize(
    ("order", "words"), [(["denoize"], "denoise"), (["denoise", "denoise"], "twice"), (3, "must list")]
)
def test_a_bad_order_is_refused(order, words):
    with pytest.raises((ValueError, TypeError), match=words):
        nr.restore(noisy_field(), sigma="auto", order=order)


def typed(*steps):
    return nr.Recipe.from_json(
        json.dumps({"format": "napari-restore recipe", "format_version": 4, "steps": steps})
    )


def test_steps_that_are_typed_by_hand_run_in_their_order():
    recipe = typed(
        {"job": "denoise", "options": {"sigma": 5}}, {"job": "destripe", "options": {"stripes": "rows"}}
    )
    assert [step.job for step in recipe.steps if step.job.startswith("de")] == ["denoise", "destripe"]
    assert (recipe.sigma, recipe.stripes) == (5, "rows")
    assert typed({"job": "denoise"}).sigma == "auto"


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ({"job": "denoize"}, "denoise"),
        ({"job": "destripe", "options": {"sigma": 5}}, "sigma"),
        ({"job": "destripe", "options": {"stripes": "sideways"}}, "sideways"),
    ],
)
def test_a_step_that_is_mistyped_is_named(step, words):
    with pytest.raises(ValueError, match=words):
        typed(step)


@pytest.mark.usefixtures("in_folder")
def test_products_are_attributes_side_files_and_figures():
    shot = expose([bleaching])
    tifffile.imwrite("a.tif", shot.image.astype("u2"), imagej=True, metadata={"axes": "TYX"})
    command("run a.tif b.tif --bleaching --products found --report r.html")
    curves = nr.restore(shot.image.astype("u2"), bleaching=True).fading
    (path,) = Path("found").iterdir()
    header, *rows = csv.reader(path.read_text("utf-8").splitlines())
    assert header[1:] == list(curves.columns)
    assert_allclose(np.array(rows, float).T[1:], list(curves.columns.values()), rtol=1e-6)
    assert "fitted bleaching" in Path("r.html").read_text("utf-8").lower()


def test_dark_frames_and_mask_values_go_together(random):
    image, classes, darks = (
        noisy_field(),
        np.full(noisy_field().shape, 4),
        random.poisson(100, (8, *noisy_field().shape)),
    )
    classes[20:24], darks[:, 60, 70] = 9, 900
    defects = nr.restore(image, mask=classes, mask_values=[9], dark=darks).defects
    assert defects[20:24].all()
    assert defects[60, 70]
    assert defects.mean() < 0.05


def test_denoising_after_bleaching_allows_for_the_noise_that_each_frame_then_has(random):
    light = 20 + 200 * specimen(random, 96)
    movie = random.poisson(light * np.geomspace(1, 0.1, 8)[:, None, None]).astype("f4")
    once = nr.restore(movie, bleaching=True, sigma="auto", order=["correct_bleaching", "denoise"]).image
    steady = nr.correct_bleaching(movie)
    for found in once, nr.denoise(steady):
        assert all(error(a, light) < 0.4 * error(b, light) for a, b in zip(found, steady, strict=True))


def test_the_estimates_of_a_recipe_that_was_edited_are_not_used():
    stored = json.loads(nr.restore(image := noisy_field(), sigma="auto", dtype="float32").recipe.to_json())
    assert nr.Recipe.from_json(json.dumps(stored | {"dtype": "float64"}, sort_keys=True)).resolved
    with pytest.warns(UserWarning, match="edited"):
        edited = nr.Recipe.from_json(json.dumps(stored | {"sigma": 2}))
    assert_array_equal(nr.restore(image, edited).image, nr.denoise(image, sigma=2))


def test_an_order_that_the_steps_contradict_is_refused():
    stored = json.loads(nr.Recipe(sigma="auto", stripes="rows", order=["denoise", "destripe"]).to_json())
    with pytest.raises(ValueError, match="not in the order"):
        nr.Recipe.from_json(json.dumps(stored | {"order": ["destripe", "denoise"]}))
