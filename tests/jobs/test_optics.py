"""Deconvolving z-stacks by their optics, and where those come from."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from faults import error
from helpers import command
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from skimage.restoration import richardson_lucy
from stacks import LENS, VOXEL, exposed, save_ome

import napari_restore as nr
from napari_restore import _kernels as kernels
from napari_restore._io import registry
from napari_restore._jobs.deconvolve.richardson_lucy import in_depth

OPTICS = nr.Optics(*LENS, VOXEL)


def deconvolved(stack, psf=OPTICS, **keywords):
    return nr.restore(stack, psf=psf, dtype="float32", **keywords)


def test_it_beats_richardson_lucy_at_its_best_also_in_tiles(random):
    psf = nr.psf.widefield(*LENS, VOXEL, shape=(19, 95, 95))
    light, stack = exposed(random, psf, (20, 96, 96))
    whole, tiled = (deconvolved(stack, tile_size=edge).image - 100 for edge in (None, 48))
    peers = [richardson_lucy(np.maximum(stack - 100.0, 0), psf, n, clip=False) for n in (10, 40)]
    assert error(whole, light) < min(error(peer, light) for peer in peers)
    assert error(tiled, light) < 1.03 * error(whole, light)
    assert error(tiled, whole) < 0.4 * error(whole, light)  # Nearly all of it is in the beads' peaks.


def test_the_aberration_is_found_from_the_stack(random):
    light, stack = exposed(random, nr.psf.widefield(*LENS, VOXEL, sample_index=1.33, depth=8), (32, 64, 64))
    found = deconvolved(stack)
    ideal = deconvolved(stack, replace(OPTICS, sample_index=LENS[2], depth=0))
    assert error(found.image - 100, light) < 0.9 * error(ideal.image - 100, light)
    assert len(found.recipe.to_json()) < 10_000
    assert nr.Recipe.from_json(found.recipe.to_json()).psf == OPTICS


@pytest.mark.usefixtures("in_folder")
def test_each_file_of_a_folder_and_each_channel_gets_its_own_psf(random):
    Path("in").mkdir()
    voxels, stacks = {"a": VOXEL, "b": (0.3, 0.11, 0.11)}, {}
    for name, voxel in voxels.items():
        stacks[name] = save_ome(f"in/{name}.ome.tif", random, voxel, (8, 40, 40))[1]
    command("run in out --psf auto --dtype float32")
    for name, voxel in voxels.items():
        optics = nr.Optics(LENS[0], [0.52, 0.67], LENS[2], voxel)
        expected = deconvolved(stacks[name], optics, channel_axis=0).image
        assert_array_equal(tifffile.imread(f"out/{name}.ome.tif"), expected)


@pytest.mark.usefixtures("in_folder")
def test_the_optics_are_kept_from_format_to_format(random):
    save_ome("0.ome.tif", random, VOXEL, (3, 24, 24))
    for before, after in itertools.pairwise(["0.ome.tif", "1.ome.zarr", "2.ome.tif"]):
        command(f"run {before} {after}")
    with tifffile.TiffFile("2.ome.tif") as file:
        ome = tifffile.xml2dict(file.ome_metadata)["OME"]
    assert ome["Instrument"]["Objective"]["LensNA"] == LENS[0]
    assert ome["Image"]["ObjectiveSettings"]["RefractiveIndex"] == LENS[2]
    assert [each["EmissionWavelength"] for each in ome["Image"]["Pixels"]["Channel"]] == [520, 670]
    assert registry.read(Path("2.ome.tif")).metadata.optics.kind == "widefield"


@pytest.mark.usefixtures("in_folder")
def test_what_a_file_does_not_say_is_asked_for():
    tifffile.imwrite("a.tif", np.ones((5, 32, 32), "u2"))
    assert "numerical aperture" in command("run a.tif b.tif --psf auto", 2).stderr
    assert not Path("b.tif").exists()
    with pytest.raises(ValueError, match="nothing is assumed"):
        nr.restore(np.ones((5, 32, 32)), psf="auto")


def test_coarse_voxels_draw_a_warning(random):
    with pytest.warns(UserWarning, match="too coarse"):
        nr.restore(random.poisson(100, (48, 48)), psf=nr.Optics(*LENS, 0.5))


@pytest.mark.usefixtures("in_folder")
def test_a_measured_psf_is_resampled_to_the_pixels_of_the_image(random):
    def save(name, image, size):
        tifffile.imwrite(name, image, imagej=True, resolution=(1 / size,) * 2, metadata={"unit": "um"})

    light = 5 + 20_000.0 * (random.random((96, 96)) < 0.002)
    image = random.poisson(signal.convolve(light, nr.psf.gaussian(2), "same")).astype("u2")
    save("image.tif", image, 0.1), save("psf.tif", nr.psf.gaussian(4).astype("f4"), 0.05)
    command("run image.tif out.tif --psf psf.tif --dtype float32")
    expected = deconvolved(image, nr.psf.gaussian(2)).image
    assert_allclose(tifffile.imread("out.tif"), expected, atol=0.1 * expected.max())


def width(profile):
    """The standard deviation of a Gaussian with the same peak and sum, in samples."""
    return profile.sum() / profile.max() / (2 * np.pi) ** 0.5


def test_a_two_photon_focus_has_the_widths_of_zipfel_williams_and_webb():
    psf = nr.psf.two_photon(0.6, 0.9, 1.33, (0.2, 0.04, 0.04), shape=(121, 61, 61))
    across, along = 0.32 * 0.9 / 0.6 / 2, 0.532 * 0.9 / (1.33 - (1.33**2 - 0.6**2) ** 0.5) / 2
    assert 0.04 * width(psf[60, 30]) == pytest.approx(across, rel=0.06)
    assert 0.2 * width(psf[:, 30, 30]) == pytest.approx(along, rel=0.06)


def test_a_light_sheet_is_widefield_times_its_profile():
    shape, heights = (11, 31, 31), VOXEL[0] * np.arange(-5, 6)
    expected = nr.psf.widefield(*LENS, VOXEL, shape=shape) * 0.5 ** (heights**2)[:, None, None]
    sheet = nr.psf.light_sheet(*LENS, VOXEL, sheet_thickness=2, shape=shape)
    assert_allclose(sheet, expected / expected.sum(), rtol=1e-3, atol=1e-9)


def test_a_spinning_disk_lets_more_haze_through_the_closer_its_pinholes_are():
    shape = 41, 121, 121
    psfs = [nr.psf.spinning_disk(*LENS, VOXEL, pinhole_spacing=each, shape=shape) for each in (5, 10)]
    psfs.append(nr.psf.confocal(*LENS, VOXEL, shape=shape))
    near, far, none = (psf[0].sum() / psf[20].sum() for psf in psfs)
    assert near > 1.5 * far > 1.5 * none


def test_under_oil_a_bead_in_water_trails_into_the_deeper_planes():
    """Steep rays bend most, so they come to a focus only when the lens has moved further in."""
    axis = nr.psf.widefield(1.3, 0.52, 1.515, 3 * [0.1], sample_index=1.33, depth=10, shape=(81, 9, 9))[
        :, 4, 4
    ]
    assert axis[:40].sum() < 0.8 * axis[41:].sum()


def test_a_recipe_of_format_3_keeps_the_psf_that_its_depth_gave():
    stored = json.loads(nr.Recipe(psf=replace(OPTICS, sample_index=1.4, depth=8)).to_json())
    assert nr.Recipe.from_json(json.dumps(stored | {"format_version": 3})).psf.depth == -8
    assert nr.Recipe.from_json(json.dumps(stored)).psf.depth == 8


def test_ten_times_the_steps_do_not_diverge(random):
    light, stack = exposed(random, nr.psf.widefield(1.0, *LENS[1:], VOXEL), (20, 64, 64))
    right = replace(OPTICS, numerical_aperture=1.0, sample_index=LENS[2], depth=0)
    result, long = deconvolved(stack, right), deconvolved(stack, right, method=nr.Auto(effort=10))
    assert error(result.image - 100, light) < 0.9 * error(stack - 100, light)
    assert error(long.image - 100, light) < error(stack - 100, light)


def test_a_thin_stack_that_is_sharper_than_its_psf_gains_no_light_and_draws_a_warning(random):
    stack = random.poisson(5 + 3000 * (random.random((5, 64, 64)) < 0.02) * random.random((5, 64, 64)))
    with pytest.warns(UserWarning, match="only 5 planes"):
        sharp = deconvolved(stack, replace(OPTICS, sample_index=LENS[2], depth=0), noise="none").image
    assert sharp.sum() < 1.2 * stack.sum()


def test_many_steps_on_a_compact_specimen_do_not_swing():
    """Its light is many times the blurred image, which lengthens each step."""
    grid = np.ogrid[-22:23, -24:24, -28:20]
    light = 1.0 * (np.hypot(np.hypot(*grid[1:]) / 20, grid[0] / 5) < 1)
    psf = nr.psf.widefield(1.2, 0.455, 1.33, (0.5, 0.5, 0.5), shape=(89, 95, 95)).astype("f4")
    psf /= psf[22:67].sum()
    stack = signal.fftconvolve(light, psf, "same").clip(1e-6)
    blur = kernels.haze.HazyBlur(kernels.haze.split(psf), stack.shape)
    misfits = [
        error(each.blurred, stack) for each in itertools.islice(in_depth(stack, blur, stack.mean()), 50)
    ]
    assert misfits[-1] < misfits[24]
