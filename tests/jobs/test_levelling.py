import numpy as np
import pytest
from helpers import command
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import napari_restore as nr
from napari_restore._jobs.destripe import levelling


def scan(random, shape=(160, 200)):
    """Particles on a flat substrate, and its scan with rows that wander, jump and tilt."""
    surface = 3.0 * (ndimage.gaussian_filter(random.normal(size=shape), 5) > 0.05) + random.normal(
        0, 0.1, shape
    )
    rows, columns = np.indices(shape)
    large = np.hypot((rows - 50) / 30, (columns - 100) / 70) < 1  # It takes up most of its middle rows.
    surface[large] = random.normal(3, 0.1, large.sum())
    jumps = random.normal(0, 0.3, shape[0]) + 50 * (random.random(shape[0]) < 0.03)
    tilts = np.outer(random.normal(0, 2, shape[0]), np.linspace(-1, 1, shape[1]))
    return surface, surface + np.cumsum(jumps)[:, None] + tilts


def levelled(image, **keywords):
    return nr.restore(image, stripes="level", **{"noise": "none"} | keywords).image


@pytest.mark.parametrize("unit", [1e-9, 1, 1e3])
def test_rows_are_levelled_and_particles_cast_no_shadow(unit, random):
    surface, image = scan(random)
    found = levelled(image * unit) / unit
    assert np.std(found - surface) < 0.05
    assert found.mean() == pytest.approx(image.mean())


def test_holes_empty_rows_and_tiles_change_nothing(random, monkeypatch):
    surface, image = scan(random)
    image[100:104], image[120:150, :60] = np.nan, np.nan
    found = levelled(image)
    assert_array_equal(np.isnan(found), np.isnan(image))
    assert np.nanstd(found - surface) < 0.05
    assert_allclose(levelled(image, tile_size=48), found)
    monkeypatch.setattr(levelling, "_MOST_VALUES", 1)
    assert np.nanstd(levelled(image) - surface) < 0.1


@pytest.mark.usefixtures("in_folder")
def test_the_command_levels_each_plane_of_a_stack(random):
    surfaces, images = np.stack([scan(random) for _ in range(3)], axis=1)
    np.save("a.npy", images)
    command("run a.npy b.npy --stripes level")
    assert np.std(np.load("b.npy") - surfaces, axis=(1, 2)).max() < 0.1


@pytest.mark.parametrize("shape", [(1, 50), (50, 1), (2, 2)])
def test_the_smallest_scans_stay_finite(shape, random):
    assert np.isfinite(levelled(random.normal(size=shape))).all()
