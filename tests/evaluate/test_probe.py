"""Planted spots, and the words and figures that tell what a run did."""

import re
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
from helpers import command
from numpy.testing import assert_allclose
from scipy import ndimage

import napari_restore as nr
from napari_restore._core import references

DISTANCE = np.hypot(*np.indices((96, 96)) % 24 - 11.5)


def test_the_probe_agrees_with_flashes_that_are_planted_by_hand(random):
    movie = random.poisson(50, (9, 96, 96))
    result = nr.restore(movie, sigma="auto", dtype="float32")
    told = nr.probe(movie, result.recipe)
    assert told["snr"] == list(range(1, 9))
    for height in 1, 2, 5:
        flashes = height * 50**0.5 * np.exp(-(DISTANCE**2) / 4.5)
        planted = movie + (np.arange(9) == 4)[:, None, None] * flashes
        added = nr.restore(planted, result.recipe).image[4] - result.image[4]
        kept = added[DISTANCE <= 4].sum() / flashes[DISTANCE <= 4].sum()
        assert told["transient"][height - 1] == pytest.approx(kept, abs=0.2)
    assert told["transient"][0] < 0.5 < told["spot"][1]


def test_a_run_that_changes_nothing_keeps_all_light_and_half_the_strength_keeps_more(random):
    image = random.poisson(50, (128, 128))
    assert_allclose(nr.probe(image, nr.Recipe(noise="none"))["spot"], 1, atol=1e-3)
    whole, half = (nr.probe(image, nr.Recipe(method=nr.Auto(strength=s), sigma="auto")) for s in (1, 0.5))
    assert "transient" not in whole
    assert half["spot"][0] == pytest.approx((1 + whole["spot"][0]) / 2, abs=0.05)


def test_the_probe_takes_any_storage_and_leaves_out_jobs_that_need_other_arrays(random):
    image, recipe = random.poisson(50, (4, 64, 64, 2)), nr.Recipe(sigma="auto", channel_axis=-1)
    expected = nr.probe(image, recipe)
    assert nr.probe(da.from_array(image, 20), recipe) == expected
    assert nr.probe(xr.DataArray(image, dims=("time", "y", "x", "band")), nr.Recipe(sigma="auto")) == expected
    more = nr.Recipe(sigma="auto", channel_axis=-1, masked=True, flat="frames", dark="frames", bleaching=True)
    assert nr.probe(image, more) == expected
    depths = xr.DataArray(image[..., 0], dims=("z", "y", "x"))
    assert "transient" not in nr.probe(depths, nr.Recipe(sigma="auto"))


@pytest.mark.parametrize("image", [np.ones((64, 64)), np.full((64, 64), np.nan), np.eye(10), np.arange(99.0)])
def test_an_image_with_no_room_for_spots_is_refused(image):
    with pytest.raises(ValueError, match="too little data or noise"):
        nr.probe(image, nr.Recipe())
    with pytest.raises(TypeError, match="must be a Recipe"):
        nr.probe(image, "auto")


def test_the_command_and_the_report_give_the_probe_and_each_jobs_figure(random, in_folder):
    beads = ndimage.gaussian_filter(3e4 * (random.random((8, 64, 64)) < 2e-3), 1.5)
    tifffile.imwrite("in.tif", random.poisson(20 + beads + 8 * random.random(64)).astype("u2"))
    optics = "widefield:1.2,0.52,1.33,0.3,0.1,0.1"
    said = command(
        f"run in.tif out.tif --psf {optics} --stripes columns --dtype float32 --report r.html"
    ).stdout
    assert re.search(
        r"stripes had .* iterations.* Faint test spots.* keep \d+% of their light\.",
        said,
    )
    page = Path("r.html").read_text()
    for caption in "mean of each column", "PSF, from the side", "stack after, from the side", "planted spots":
        assert caption in page


def test_a_warning_that_a_whole_plate_shares_stands_once_and_flags_no_file(random, in_folder):
    Path("plate").mkdir()
    for number in range(6):
        cells = ndimage.gaussian_filter(random.random((64, 64)), 2)
        tifffile.imwrite(f"plate/{number}.tif", random.poisson(4000 * cells * (1 + number)).astype("u2"))
    said = command("run plate even --flat auto --noise none --report r.html").stdout
    page = Path("r.html").read_text()
    assert page.count("flat field was not applied") == 1
    assert "In 6 of 6 files" in page
    assert "it has a warning" not in page
    assert "unusual" not in page
    assert "not flat-fielded, since that failed its check" in said


def test_the_methods_give_the_iterations_that_were_run(random):
    image, psf = random.poisson(10 + 1e4 * np.pad(nr.psf.gaussian(2), 30)), nr.psf.gaussian(2)
    texts = [
        nr.restore(image, nr.Auto(effort=each), psf=psf, dtype="float32").recipe.describe() for each in (1, 3)
    ]
    once, thrice = (int(re.search(r"(\d+) Richardson-Lucy iterations", text)[1]) for text in texts)
    assert thrice == 3 * once
    assert "doi:10.1364/AO.36.001766" in texts[0]


def test_the_methods_speak_only_of_planes_that_were_there(random):
    stack = 300 + 2000 * ndimage.gaussian_filter(random.random((64, 64)), 2) + random.normal(size=(5, 64, 64))
    scratch = np.eye(64, dtype=bool)
    assert "either side" not in nr.restore(stack[0], mask=scratch).recipe.describe()
    assert "2 planes to either side" in nr.restore(stack, mask=scratch).recipe.describe()
    movie = xr.DataArray(stack, dims=("time", "y", "x"))
    assert "4 frames to either side" in nr.restore(movie, sigma="auto").recipe.describe()
    stack[2, 20:30] = np.nan
    assert "interpolated linearly" not in nr.restore(stack, fill_holes="all").recipe.describe()
    stack[3] = np.nan
    assert "For 1 plane without data" in nr.restore(stack, fill_holes="all").recipe.describe()


def test_each_reference_is_cited_in_its_own_words_and_has_a_doi():
    papers = [each for each in vars(references).values() if isinstance(each, references.Reference)]
    for paper in papers:
        assert references.among(references.cited(paper)) == [paper]
        assert re.fullmatch(r"10\.\d{4,5}/\S+", paper.doi)


def test_a_cube_is_probed_in_single_bands_which_keep_less_than_all_together(random):
    cube = np.linspace(50, 90, 12)[:, None, None] + random.normal(0, 3, (12, 96, 96))
    told = nr.probe(cube, nr.Recipe(sigma="auto", channel_axis=0))
    assert told["band"][0] < told["spot"][0] - 0.2
