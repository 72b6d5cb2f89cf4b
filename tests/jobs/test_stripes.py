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


def _field_of_cells(random):
    return random.poisson(300 + 1500 * specimen(random, 192)).astype(float)


def _left(scene, damaged, **keywords):
    result = nr.restore(damaged, **{"noise": "none", "stripes": "auto"} | keywords)
    return np.std(result.image - scene) / np.std(damaged - scene), result


def test_lines_lose_both_a_gain_and_an_offset(random):
    scene = _field_of_cells(random)
    left, result = _left(scene, (scene - 800) * random.normal(1, 0.1, 192) + random.normal(800, 40, 192))
    assert left < 0.35
    assert result.recipe.resolved[0][0].damage.stripes.gains_too


def test_rows_and_columns_go_in_one_run(random):
    scene = _field_of_cells(random)
    damaged = scene + random.normal(0, 60, 192) + random.normal(0, 60, (192, 1))
    assert _left(scene, damaged)[0] < 0.3
    assert "rows and the columns" in str(nr.diagnose(damaged))


@pytest.mark.parametrize("tile_size", [None, 70])
def test_interference_goes_whatever_its_angle_and_phase(random, tile_size):
    scenes, (y, x) = np.array([_field_of_cells(random) for _ in range(4)]), np.indices((192, 192))
    ripples = [50 * np.sin(0.8 * x - 0.5 * y + k) + 30 * np.sin(0.1 * x + 1.3 * y + 2 * k) for k in range(4)]
    assert _left(scenes, scenes + ripples, tile_size=tile_size)[0] < 0.12


def test_a_grating_in_part_of_the_field_stays(random):
    y, x = np.indices((192, 192))
    scene = _field_of_cells(random) + 80 * np.sin(0.8 * x - 0.5 * y) * (np.hypot(y - 60, x - 60) < 50)
    assert np.array_equal(nr.restore(scene, noise="none", stripes="auto").image, scene)


@pytest.mark.parametrize("way", ["rows", "columns"])
def test_short_streaks_go_and_a_filament_stays(random, way):
    light = 2 + 20 * specimen(random, 192)
    light[98:103, 20:50] += 25 * np.array([0.15, 0.6, 1, 0.6, 0.15])[:, None]
    scene, streaks = random.poisson(light).astype(float), np.zeros((192, 192), bool)
    for row, start, length in random.integers((0, 0, 8), (90, 160, 30), (20, 3)):
        streaks[row, start : start + length] = True
    turned = np.transpose if way == "columns" else np.asarray
    left, result = _left(
        turned(scene), turned(scene + streaks * random.poisson(30, scene.shape)), stripes=way
    )
    assert left < 0.45
    assert not turned(result.defects)[92:].any()


def test_a_smooth_line_along_the_stripes_keeps_its_height(random):
    scene, line = _field_of_cells(random), 1000 * np.exp(-((np.arange(192) - 96) ** 2) / 18)
    result = nr.restore(scene + line + random.normal(0, 40, 192), noise="none", stripes="columns").image
    assert (result - scene)[:, 96].mean() > 850


def test_stripes_far_under_the_noise_get_no_advice(random):
    image = random.normal(58000, 4, (512, 512))
    assert "stripes" not in str(nr.diagnose(image + random.normal(0, 0.8, 512)))
    assert "stripes" in str(nr.diagnose(image + random.normal(0, 8, 512)))


@pytest.mark.parametrize("length", [60, 150])
def test_stripes_that_fade_are_not_taken_for_gains_and_offsets(length, random):
    cells = samples.puncta(1)[0][0].astype(float)
    shadows = ndimage.gaussian_filter(random.normal(size=cells.shape), (length, 0.8), mode="wrap")
    result = nr.restore(cells + 60 * shadows / shadows.std(), noise="none", stripes="columns")
    assert not result.recipe.resolved[0][0].damage.stripes.gains_too
    assert np.std(result.image - cells) < 0.4 * 60


def test_a_cube_of_more_bands_than_one_group_holds_is_destriped_in_all(random):
    shares = ndimage.gaussian_filter(random.random((2, 40, 40)), (0, 2, 2))
    clean = 100 + 2000 * np.tensordot(np.linspace((0, 1), (1, 0), 280), shares, 1)
    stripes = random.normal(0, 30, (280, 1, 40))
    left = nr.destripe(random.normal(clean + stripes, 5), "columns", channel_axis=0) - clean
    assert (left.mean(axis=1).std(axis=1).reshape(4, -1).mean(axis=1) < 8).all()


def test_the_bars_of_a_small_specimen_are_not_called_stripes():
    bars = np.zeros((64, 64))
    bars[[20, 23, 29, 32, 34, 41], 14:50] = 1000
    bars = ndimage.gaussian_filter(bars, 0.6) + ndimage.gaussian_filter(bars, (0.6, 8))
    assert "stripes" not in str(nr.diagnose(bars))
    with pytest.warns(UserWarning, match="too small to tell"):
        nr.restore(bars, stripes="auto")
