"""Gaps that take their structure from other planes, bands and dates."""

import numpy as np
import pytest
import rasterio
from helpers import command
from numpy.testing import assert_array_equal
from skimage import data

import napari_restore as nr

SCENE = np.moveaxis(data.astronaut()[100:260, 150:310], -1, 0) * 10.0 + 50
ROWS, COLUMNS = np.indices(SCENE.shape[1:])
GAPS, CLOUD = (ROWS + COLUMNS // 9) % 32 < 7, np.hypot(ROWS - 80, COLUMNS - 80) < 55


def error(image, mask, truth=SCENE[0], **keywords):
    found = nr.restore(np.where(mask, 0, image), mask=mask, noise="none", **keywords).image
    assert_array_equal(found[~mask], image[~mask])
    return np.sqrt(np.mean((found - truth)[mask] ** 2))


@pytest.mark.parametrize("channel_axis", [0, None], ids=["bands", "planes"])
def test_what_is_whole_fills_what_is_not(channel_axis):
    mask = np.stack([GAPS, *np.zeros((2, *GAPS.shape), bool)])
    assert error(SCENE, mask, SCENE, channel_axis=channel_axis) < 0.5 * error(SCENE[0], GAPS)


@pytest.mark.parametrize("mask", [GAPS, CLOUD], ids=["gaps", "cloud"])
def test_a_guide_in_other_units_with_gaps_of_its_own(mask):
    guide = 3 - SCENE[1:] / 900
    guide[:, :, 20:24] = np.nan
    assert error(SCENE[0], mask, guide=guide) < 0.6 * error(SCENE[0], mask)


def test_things_that_move_each_their_own_way_are_followed():
    def frame(time):
        left, right = np.roll(SCENE[0], (4 * time, time), (0, 1)), np.roll(SCENE[0], -3 * time, (0, 1))
        return np.where(COLUMNS < 80, left, right)

    movie = np.array([frame(time) for time in (-1, 0, 1)])
    mask = np.array([False, True, False])[:, None, None] & GAPS
    filled = nr.restore(np.where(mask, 0, movie), mask=mask, noise="none").image[1]
    alone = nr.restore(np.where(GAPS, 0, SCENE[0]), mask=GAPS, noise="none").image
    # Medians, since no frame shows what lies along the tear between the halves.
    assert np.median(abs(filled - SCENE[0])[GAPS]) < 0.1 * np.median(abs(alone - SCENE[0])[GAPS])


def test_a_useless_guide_costs_nothing():
    assert error(SCENE[0], GAPS, guide=data.grass()[:160, :160]) < 1.03 * error(SCENE[0], GAPS)


def test_a_guide_is_checked_and_asked_for_again():
    with pytest.raises(ValueError, match=r"\(80, 160\).*\(160, 160\)|\(160, 160\).*\(80, 160\)"):
        nr.restore(SCENE[0], mask=GAPS, guide=SCENE[1, :80])
    first = nr.restore(SCENE[0], mask=GAPS, guide=SCENE[1])
    recipe = nr.Recipe.from_json(first.recipe.to_json())
    assert_array_equal(nr.restore(SCENE[0], recipe, mask=GAPS, guide=SCENE[1]).image, first.image)
    with pytest.raises(ValueError, match="guide"):
        nr.restore(SCENE[0], recipe, mask=GAPS)


def write(name, plane, left=0, pixel=10, **options):
    size = {
        "count": 1,
        "height": len(plane),
        "width": plane.shape[1],
        "dtype": "float32",
        "crs": "EPSG:32633",
    }
    with rasterio.open(
        name, "w", transform=rasterio.Affine(pixel, 0, 5e5 + left, 0, -pixel, 4e6), **size | options
    ) as file:
        file.write(plane.astype("f4"), 1)


@pytest.mark.usefixtures("in_folder")
def test_a_guide_on_another_grid_is_resampled_and_one_elsewhere_is_refused():
    write("a.tif", np.where(GAPS, 0, SCENE[0]), nodata=0)
    write("fine.tif", np.kron(np.pad(SCENE[1], [(0, 0), (7, 0)]), np.ones((2, 2))), left=-70, pixel=5)
    write("far.tif", SCENE[1], left=9e4)
    assert "resampled" in command("run a.tif b.tif --max-gap 8 --noise none --guide fine.tif").stderr
    with rasterio.open("b.tif") as file:
        inner = GAPS & (ROWS > 8) & (ROWS < 140)
        assert np.std((file.read(1) - SCENE[0])[inner]) < 0.6 * error(SCENE[0], GAPS)
    assert "overlap" in command("run a.tif c.tif --max-gap 8 --guide far.tif", 2).stderr
