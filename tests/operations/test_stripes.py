import numpy as np
import pytest
from helpers import command, with_hot_pixels
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from sensors import specimen
from skimage import data, transform

import napari_restore as nr
from napari_restore._simulate import samples


@pytest.fixture
def scene(random):
    return random.normal(1000 * specimen(random, 256), 10)


def left(striped, scene, where=..., **keywords):
    """The share of the stripes' amplitude that stays."""
    found = nr.restore(striped, **{"stripes": "auto"} | keywords).image
    return np.std((found - scene)[where]) / np.std((striped - scene)[where])


@pytest.mark.parametrize("turn", [np.asarray, np.transpose], ids=["columns", "rows"])
def test_offsets_and_gains_go_and_the_mean_stays(turn, scene, random):
    for striped in scene + random.normal(0, 40, 256), scene * random.normal(1, 0.06, 256):
        assert left(turn(striped), turn(scene)) < 0.3
        assert nr.restore(turn(striped), stripes="auto").image.mean() == pytest.approx(
            striped.mean(), rel=1e-3
        )


@pytest.mark.parametrize("dtype", ["uint16", ">u2", "uint32", "uint64"])
def test_gains_go_from_unsigned_images_as_from_floats(dtype, scene, random):
    striped = np.rint((scene + 500) * random.normal(1, 0.06, 256))
    expected = nr.restore(striped, stripes="columns").image
    assert_allclose(nr.restore(striped.astype(dtype), stripes="columns").image, expected, atol=0.51)


def test_stripes_that_fade(scene, random):
    shadows = ndimage.gaussian_filter1d(random.normal(size=scene.shape), 40, axis=0)
    assert left(scene + 40 * shadows / shadows.std(), scene) < 0.5


def test_slanted_stripes_are_found_and_named(scene, random):
    rows, columns = np.indices(scene.shape)
    across = rows * np.cos(np.radians(12)) + columns * np.sin(np.radians(12))
    striped = scene + np.interp(across, np.arange(400), random.normal(0, 50, 400))
    assert nr.diagnose(striped).channels[0].stripes.angle == pytest.approx(12, abs=0.3)
    assert max(left(striped, scene), left(striped, scene, stripes=12)) < 0.45


def test_they_are_named_but_never_removed_unasked(scene, random):
    striped = scene + random.normal(0, 20, 256)
    assert "stripes=" in str(nr.diagnose(striped))
    assert_array_equal(nr.restore(striped).image, striped)


@pytest.mark.parametrize(
    "make", [data.camera, data.brick, data.text, data.checkerboard, lambda: samples.cells()[0]]
)
def test_an_image_without_stripes_comes_back_bit_for_bit(make):
    assert_array_equal(nr.restore(make(), stripes="auto", noise="none").image, make())
    assert "stripe" not in str(nr.diagnose(make()))


def test_an_edge_and_a_fibre_survive(scene, random):
    scene[:, 180:] += 600
    scene[60:150, 90:92] += 500
    found = nr.restore(scene + random.normal(0, 30, 256), stripes="columns", noise="none").image - scene
    assert abs(found[:, 181:186].mean() - found[:, 174:179].mean()) < 60
    assert abs(found[60:150, 90:92].mean()) < 50


def test_nodata_and_hot_pixels_do_not_disturb(scene, random):
    striped, hot = with_hot_pixels(scene + random.normal(0, 40, 256))
    void = np.add(*np.indices(scene.shape)) < 150
    striped[void] = -9999
    assert left(striped, scene, ~void & ~hot, nodata=-9999) < 0.3
    assert (nr.restore(striped, stripes="auto", nodata=-9999).image[void] == -9999).all()


def test_tiles_leave_no_seam(scene, random):
    striped = scene + random.normal(0, 40, 256)
    assert_allclose(*(nr.restore(striped, stripes="auto", tile_size=n).image for n in (64, 256)), atol=0.05)


def test_a_shared_pattern_is_learnt_from_all_frames(random):
    stack = random.normal([1000 * specimen(random, 256) for _ in range(16)], 200)
    striped = stack + random.normal(0, 15, 256)
    assert left(striped, stack, stripes="columns") < 0.75 * left(striped[0], stack[0], stripes="columns")


@pytest.mark.usefixtures("in_folder")
def test_the_command_gives_the_same_bits(scene, random):
    np.save("a.npy", striped := scene + random.normal(0, 40, 256))
    assert "--stripes" in command("diagnose a.npy").stdout
    assert "Destriped" in command("run a.npy b.npy --stripes 90").output
    assert_array_equal(np.load("b.npy"), nr.restore(striped, stripes="columns").image)


@pytest.mark.parametrize(
    ("shape", "method", "stripes", "words"),
    [
        ((99,), "auto", "auto", "rows and columns"),
        ((9, 9), "auto", float("nan"), "angle"),
        ((9, 9), "auto", "diagonal", "angle"),
        ((9, 9), "l0tv", "rows", "auto"),
    ],
)
def test_bad_requests_name_the_cure(shape, method, stripes, words):
    with pytest.raises(ValueError, match=words):
        nr.restore(np.ones(shape), method, stripes=stripes)


def test_the_outline_of_a_sinogram_is_not_taken_for_stripes(random):
    sinogram = random.normal(transform.radon(data.shepp_logan_phantom()).T, 0.3)
    assert left(sinogram + random.normal(0, 3, 400), sinogram, stripes="columns", noise="none") < 0.4


@pytest.mark.parametrize(
    "bands", [np.sin(np.arange(256) / 5), np.arange(256) // 8 % 3 - 1], ids=["hum", "blocks"]
)
def test_bands_of_many_lines_go_too(bands, scene, random):
    assert left(scene + 60 * bands + random.normal(0, 30, 256), scene, stripes="columns") < 0.3
