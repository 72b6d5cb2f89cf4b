"""Background subtraction, judged by the light that is then measured in each object."""

from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
from helpers import command
from scipy import ndimage
from skimage import data

import napari_restore as nr
from napari_restore._jobs.subtract_background import job, plate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EDGE = 160
Y, X = np.indices((EDGE, EDGE))
GLOW = 100 + 200 * np.exp(-((Y - 40) ** 2 + (X - 120) ** 2) / 12000)


def disks(radius=9, step=40, low=100, high=400):
    """The objects' light, and their labels."""
    near = np.hypot(Y % step - step / 2, X % step - step / 2) < radius
    labels = near * (1 + Y // step * EDGE + X // step)
    levels = np.random.default_rng(0).uniform(low, high, labels.max() + 1)
    return ndimage.gaussian_filter(levels[labels] * near, 1), labels


def exposed(light, seed=1):
    return (100 + np.random.default_rng(seed).poisson(light)).astype(np.uint16)


def sums(image, labels):
    return ndimage.sum(image, labels, np.unique(labels)[1:])


@pytest.mark.parametrize("is_told", [True, False])
@pytest.mark.parametrize(
    ("objects", "glow", "most"),
    [
        ({}, GLOW, 0.02),
        ({"step": 20, "radius": 8}, GLOW, 0.03),
        ({"low": 12, "high": 25}, GLOW / 4, 0.12),
        ({}, 50 + 2000 * np.exp(-(Y + X) / 120), 0.04),
        ({"radius": 3, "step": 20}, 150 + 100 * np.sin(Y / 9) * np.sin(X / 11), 0.06),
    ],
    ids=["plain", "crowded", "dim", "steep", "spots on cytoplasm"],
)
def test_objects_keep_their_light(objects, glow, most, is_told):
    light, labels = disks(**objects)
    found = nr.subtract_background(exposed(light + glow), objects.get("radius", 9) if is_told else "auto")
    assert np.sqrt(np.mean((sums(found, labels) / sums(light, labels) - 1) ** 2)) < most
    between = found[~ndimage.binary_dilation(labels, iterations=3)]
    assert abs(between.mean()) < 0.15 * between.std()


def test_dark_objects_are_found_and_named():
    light, labels = disks()
    with pytest.warns(UserWarning, match="taken to be dark"):
        found = nr.subtract_background(exposed(1000 + GLOW - light))
    assert sums(found, labels) == pytest.approx(-sums(light, labels), rel=0.06)


def test_a_few_dark_objects_with_halos_are_found():
    cell = ndimage.gaussian_filter(1.0 * (np.hypot(Y - 60, (X - 70) / 2) < 5), 1)
    light = 1500 + GLOW - 900 * cell + 500 * ndimage.gaussian_filter(cell, 8)
    with pytest.warns(UserWarning, match="taken to be dark"):
        assert nr.subtract_background(exposed(light))[60, 70] == pytest.approx(-850, abs=150)


def test_soft_cells_that_are_taken_for_background_are_named():
    cell = np.exp(-(np.hypot(Y - 70, X - 80) ** 2) / 200)
    light = 5 + 150 * cell + disks(radius=3, step=20)[0] * (cell > 0.05)
    with pytest.warns(UserWarning, match="humps"):
        nr.subtract_background(exposed(light), 4)


def test_objects_with_both_signs_leave_the_background_between_them():
    relief = 3 * np.gradient(disks()[0], axis=1)
    with pytest.warns(UserWarning, match="bright and dark"):
        result = nr.restore(exposed(1000 + GLOW + relief), background=9, dtype="float32")
    assert np.abs(result.background - 1100 - GLOW).mean() < 3


def test_the_background_is_what_was_subtracted_also_beside_other_jobs():
    image, others = exposed(disks()[0] + GLOW), {"sigma": "auto", "dtype": "float32"}
    result = nr.restore(image, background="auto", **others)
    np.testing.assert_allclose(result.image + result.background, nr.restore(image, **others).image, atol=0.01)
    assert "between bright objects of up to 11 pixels" in result.recipe.describe()


def test_a_movie_gets_no_flicker_and_its_changing_glow_is_followed():
    light, labels = disks(low=30, high=60)
    movie = exposed(np.stack([light + GLOW] * 12))
    flicker = [
        np.std([sums(f, labels) for f in each], axis=0).mean()
        for each in (movie, nr.subtract_background(movie, 9))
    ]
    assert flicker[1] < 1.12 * flicker[0]
    movie[6] += (80 * np.exp(-((Y - 80) ** 2 + (X - 80) ** 2) / 2000)).astype("u2")
    with pytest.warns(UserWarning, match="humps"):  # A glow in one place could be a cell.
        assert abs(nr.subtract_background(movie, 9)[6, 70:90, 70:90].mean()) < 3


def test_a_z_stack_uses_its_voxel_size():
    volume = exposed(np.stack([disks()[0] + GLOW] * 9))

    def stack(step):
        places = {"z": step * np.arange(9), "x": 0.1 * np.arange(EDGE)}
        return nr.restore(xr.DataArray(volume, places, tuple("zyx")), background=9, dtype="float32")

    thin, thick = stack(0.1), stack(1.0)
    assert (thin.recipe.z_step, thick.recipe.z_step) == pytest.approx((1, 10))
    assert thin.background.std(axis=0).mean() < 0.95 * thick.background.std(axis=0).mean()


def test_the_check_skips_texture_and_warns_of_large_objects():
    gravel = data.gravel()[:200, :200]
    with pytest.warns(UserWarning, match="no smooth one shows"):
        result = nr.restore(gravel, background="auto", noise="none", dtype="float32")
    assert np.array_equal(result.image, gravel)
    assert result.background == pytest.approx(0, abs=1e-3)
    with pytest.warns(UserWarning, match="larger than the radius of 3"):
        nr.subtract_background(exposed(disks(15)[0] + GLOW), 3)


def test_an_unsigned_result_warns_of_its_clipping():
    with pytest.warns(UserWarning, match="were clipped"):
        nr.restore(exposed(disks()[0] + GLOW), background=9)


def test_nodata_stays_and_does_not_bend_the_background():
    image = exposed(disks()[0] + GLOW).astype("f4")
    image[:50, :70] = np.nan
    result = nr.restore(image, background=9)
    assert np.array_equal(np.isnan(result.image), np.isnan(image))
    assert np.nanmax(np.abs(result.background - 100 - GLOW)) < 10


def test_tiles_laziness_and_a_replay_change_nothing(monkeypatch):
    image = exposed(np.stack([disks(3, 20)[0] + GLOW] * 3)).astype("f4")
    whole = nr.restore(image, background="auto")
    lazy = nr.restore(da.from_array(image, (1, 50, 70)), background="auto", tile_size=48)
    np.testing.assert_allclose(lazy.image, whole.image, atol=1e-3)
    np.testing.assert_allclose(lazy.background, whole.background, atol=1e-3)
    assert np.array_equal(nr.restore(image, nr.Recipe.from_json(whole.recipe.to_json())).image, whole.image)
    monkeypatch.setattr(job, "_MOST_BINS", 100)  # As for a plane that is too large to be fitted whole.
    local = nr.restore(image, background="auto", tile_size=48).image
    assert 0 < np.std(local - whole.image) < 0.05 * np.sqrt(GLOW.mean())


def test_the_plate_is_the_least_squares_one():
    random, shape = np.random.default_rng(2), (7, 9)
    values, weights = random.normal(size=shape).astype("f4"), (random.random(shape) < 0.7).astype("f4")
    units = np.eye(values.size).reshape(-1, *shape)
    bends = [np.diff(units, 2, 1), np.diff(units, 2, 2), np.sqrt(2) * np.diff(np.diff(units, axis=1), axis=2)]
    energy = sum(each.reshape(len(units), -1) @ each.reshape(len(units), -1).T for each in bends)
    expected = np.linalg.solve(np.diag(weights.ravel()) + 2 * energy, (weights * values).ravel())
    nodes = np.zeros_like(values)
    for _ in range(3):
        nodes = plate.refitted(nodes, weights * (values - nodes), weights, 2.0)
    np.testing.assert_allclose(nodes.ravel(), expected, atol=1e-3)


def test_the_diagnosis_names_only_a_background_that_matters():
    images = (exposed(disks()[0] + glow) for glow in (2 * GLOW, 200 + GLOW / 50))
    assert ["background is uneven" in str(nr.diagnose(each)) for each in images] == [True, False]


@pytest.mark.usefixtures("in_folder")
def test_the_command_saves_the_background_and_shows_it_in_the_report():
    image = exposed(np.stack([disks()[0] + GLOW] * 4))
    facts = {"axes": "ZYX", "spacing": 0.5, "unit": "um"}
    tifffile.imwrite("in.tif", image, imagej=True, resolution=(10, 10), metadata=facts)
    command(
        "run in.tif out.tif --background 9 --noise none --dtype float32 --products found --report page.html"
    )
    both = tifffile.imread("out.tif") + tifffile.imread("found/out.tif.background.tif")
    np.testing.assert_allclose(both, image, atol=0.01)
    assert nr.Recipe.load("out.tif.recipe.json").z_step == 5
    assert "The background, from" in Path("page.html").read_text("utf-8")


def spots_and_a_dim_disk(height):
    y, x = np.indices((640, 640))
    spots = (np.hypot(y % 40 - 20, x % 40 - 20) < 5) & (y > 200)
    return exposed(
        10 + ndimage.gaussian_filter(500.0 * spots + height * (np.hypot(y - 90, x - 500) < 40), 1.5)
    )


def test_one_large_dim_object_among_small_bright_ones_draws_a_warning():
    nr.subtract_background(spots_and_a_dim_disk(0))
    with pytest.warns(UserWarning, match="larger objects"):
        nr.subtract_background(spots_and_a_dim_disk(10))


def test_result_and_background_add_up_beside_a_blank_margin():
    image = ndimage.rotate(exposed(disks()[0] + GLOW), 5, reshape=False, order=1)
    result = nr.restore(image, background=10, noise="none", dtype="float32")
    assert np.allclose(result.image + result.background, image, atol=0.01)
