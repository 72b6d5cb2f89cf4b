"""Arrays as users hold them: dtypes, axes, nodata, tiles, laziness and bad input."""

import subprocess
import sys
import threading

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from helpers import METHODS, noisy_field, psnr, strike
from numpy.testing import assert_allclose, assert_array_equal

import napari_restore as nr


@pytest.fixture
def noisy(clean):
    image = strike(clean, "salt_pepper", 0.3)
    image.flags.writeable = False
    return image


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [
        ("i1", 1, -128),
        ("u2", 16, 0),
        (">u2", 257, 0),
        (">i2", 40, -5000),
        ("u4", 2**24, 0),
        ("i8", 2**40, -7),
        ("u8", 2**56, 0),
        ("f2", 1, 0),
        (">f4", 1 / 255, 0),
        ("f8", 1e-200, 0),
        ("f8", 1, 1e12),
        ("g", 1, 0),
    ],
)
def test_units_survive(dtype, gain, offset, noisy):
    restored = nr.restore((noisy.astype(float) * gain + offset).astype(dtype), "l0tv").image
    assert restored.dtype == np.dtype(dtype)
    assert_allclose((restored.astype(float) - offset) / gain, nr.restore(noisy, "l0tv").image, atol=1.01)


def test_large_integers_keep_bits_that_floats_lack(noisy):
    image = (noisy.astype(np.int64) << 54) + 1
    result = nr.restore(image, "idt")
    assert_array_equal(result.image[~result.defects], image[~result.defects])


@pytest.mark.parametrize("channels", [2, 6])
@pytest.mark.parametrize("axis", [0, 1, 2, 3])
def test_each_plane_and_channel_is_restored_as_if_alone(axis, channels, noisy):
    planes = np.array(
        [[np.roll(noisy[:40, :48], 5 * t, 0) * (c + 1.0) for t in range(2)] for c in range(channels)]
    )
    restored = nr.restore(np.moveaxis(planes, 0, axis), "idt", channel_axis=axis).image
    assert_array_equal(np.moveaxis(restored, axis, 0)[-1, 1], nr.restore(planes[-1, 1], "idt").image)


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 3), (5, 70)])
@pytest.mark.parametrize("method", METHODS)
def test_tiny_images(method, shape, random):
    assert (nr.restore(np.full(shape, 7, np.uint16), method).image == 7).all()
    image = random.random(shape)
    for noise in "auto", "mixed", "hot_pixels":
        restored = nr.restore(image, method, noise=noise, tile_size=16).image
        assert image.min() - 1e-6 <= restored.min() <= restored.max() <= image.max() + 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_nodata_of_any_kind_stays_and_disturbs_no_neighbour(method, noisy):
    hole = np.zeros(noisy.shape, bool)
    hole[30:50, 40:70] = True
    inputs = [np.where(hole, value, noisy) for value in (np.nan, -np.inf, 1e30)]
    results = [nr.restore(image, method, nodata=1e30) for image in inputs]
    for image, result in zip(inputs, results, strict=True):
        assert_array_equal(result.image[hole], image[hole])
        assert_array_equal(result.image[~hole], results[0].image[~hole])
        assert not result.defects[hole].any()
    masked = nr.restore(np.ma.masked_array(noisy.astype(float), hole), method).image
    assert_array_equal(masked.filled(np.nan), results[0].image)


@pytest.mark.parametrize("tile_size", [None, 32])
@pytest.mark.parametrize("max_gap", [5, 6])
def test_only_gaps_up_to_max_gap_are_filled(max_gap, tile_size):
    clean = noisy_field()
    image = clean.copy()
    image[30 : 30 + max_gap] = image[90 : 91 + max_gap] = image[:, -25:] = 0
    result = nr.restore(image, noise="none", nodata=0, max_gap=max_gap, tile_size=tile_size)
    expected = np.zeros(image.shape, bool)
    expected[30 : 30 + max_gap, :-25] = True
    assert_array_equal(result.defects, expected)
    assert_array_equal(result.image[~expected], image[~expected])
    assert np.std(result.image[expected] - clean[expected].astype(float)) < 32


def test_a_filled_pixel_never_becomes_nodata():
    image = np.tile(np.arange(-20, 21, dtype=np.int16), (30, 1))
    assert set(nr.restore(image, nodata=0, max_gap=3).image[:, 20]) <= {-1, 1}


def test_a_hole_far_larger_than_a_tile_is_filled_smoothly():
    ramp = np.tile(np.linspace(100, 900, 256), (256, 1))
    mask = np.pad(np.ones((180, 180), bool), 38)
    restored = nr.restore(ramp * ~mask, noise="none", mask=mask, tile_size=48).image
    assert np.abs(restored - ramp).max() < 40


@pytest.mark.parametrize("axes", [(1, 2), (0, 1, 2), (0, 1, 2, 3)])
def test_a_mask_may_be_a_plane_or_lack_the_channels(axes, random):
    image = random.random((2, 20, 24, 3))
    mask = random.random([image.shape[axis] for axis in axes]) < 0.1
    expected = np.broadcast_to(np.expand_dims(mask, [a for a in range(4) if a not in axes]), image.shape)
    assert_array_equal(nr.restore(image, "tv", noise="none", mask=mask, channel_axis=-1).defects, expected)


@pytest.mark.parametrize("kind", ["salt_pepper", "random_valued"])
@pytest.mark.parametrize("method", ["auto", "l0tv", "idt", "ogs"])
def test_tiles_leave_no_seam(method, kind, clean):
    image = strike(clean, kind, 0.3)
    whole, tiled = (nr.restore(image, method, tile_size=size).image for size in (256, 62))
    assert psnr(clean, tiled) > psnr(clean, whole) - 0.3


def test_one_answer_from_any_container_on_any_number_of_threads(noisy, tmp_path):
    stack, mask = np.stack([noisy, noisy[::-1]]), np.eye(*noisy.shape)
    options = {"method": "l0tv", "tile_size": 50}
    with dask.config.set(num_workers=1):
        expected = nr.restore(stack, mask=mask, **options)
    lazy = nr.restore(da.from_array(stack, (2, 17, 100)), mask=da.from_array(mask, 30), **options)
    assert isinstance(lazy.image, da.Array)
    out = zarr.create_array(tmp_path / "out.zarr", shape=stack.shape, dtype=stack.dtype, chunks=(2, 33, 41))
    with dask.config.set(num_workers=5):
        stored = nr.restore(zarr.array(stack), mask=mask, out=out, **options)
    for result in lazy, stored:
        assert_array_equal(np.asarray(result.image), expected.image)
        assert_array_equal(np.asarray(result.defects), expected.defects)
        assert result.recipe == expected.recipe


def test_a_lazy_result_reads_nothing_until_asked(noisy):
    reads = []
    lazy = da.from_array(noisy, 64).map_blocks(lambda block: reads.append(1) or block, meta=noisy[:0, :0])
    result = nr.restore(lazy, "idt")
    assert not reads
    result.image.compute()
    assert len(reads) == lazy.npartitions


def test_progress_rises_to_one_and_can_cancel(noisy):
    seen, threads = [], threading.active_count()
    nr.restore(noisy, "idt", tile_size=32, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] == 1
    with pytest.raises(nr.Cancelled):
        nr.restore(noisy, nr.L0TV(steps=100_000), progress=lambda _: False)
    assert threading.active_count() <= threads


IMAGE = np.arange(400.0).reshape(20, 20)


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (np.zeros((0, 8)), {}, "empty"),
        (IMAGE.astype(complex), {}, "real part"),
        (IMAGE > 3, {}, "astype"),
        ("photo.tif", {}, "read a file first"),
        (np.zeros((40, 40, 3)), {}, "channel_axis=-1"),
        (IMAGE[0], {"method": "l0tv"}, "'idt'"),
        (IMAGE, {"method": "lotv"}, "Did you mean 'l0tv'"),
        (IMAGE, {"method": nr.L0TV}, r"L0TV\(\)"),
        (IMAGE, {"method": "idt", "sigma": 2}, "'auto' or 'jsm'"),
        (IMAGE, {"method": "ogs", "psf": np.ones((3, 3))}, "'l0tv'"),
        (IMAGE, {"method": nr.Recipe(), "max_gap": -3}, "from 0"),
        (IMAGE, {"noise": "speckles"}, "salt_pepper"),
        (IMAGE, {"sigma": -1}, "from 0"),
        (IMAGE, {"psf": np.zeros((3, 3))}, "positive sum"),
        (IMAGE, {"mask": np.zeros((3, 5))}, r"\(20, 20\)"),
        (IMAGE, {"mask": np.ones((20, 20))}, "every pixel"),
        (IMAGE, {"max_gap": -1}, "from 0"),
        (IMAGE, {"nodata": "0"}, "one number"),
        (IMAGE, {"value_range": (5, 5)}, "higher white"),
        (IMAGE, {"channel_axis": 2}, "does not suit"),
        (IMAGE, {"tile_size": 2.5}, "whole number"),
        (IMAGE, {"out": IMAGE[::-1]}, "never written"),
        (da.from_array(ZARR := zarr.array(IMAGE)), {"out": ZARR}, "never written"),
        (IMAGE, {"out": np.zeros((20, 20), "u1")}, "Make it float64"),
        (da.from_array(IMAGE), {"progress": print}, "Pass `out`"),
    ],
)
def test_bad_input_names_the_cure(image, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        nr.restore(image, **options)


@pytest.mark.parametrize(
    "options", [{"weight": 0}, {"weight": np.nan}, {"steps": 1.5}, {"steps": True}, {"isotropic": 1}]
)
def test_settings_are_checked_when_made(options):
    with pytest.raises((ValueError, TypeError), match=f"{next(iter(options))} must be"):
        nr.L0TV(**options)


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        (
            "import numpy, napari_restore as nr; nr.restore(numpy.eye(9))",
            {"napari", "magicgui", "qtpy", "dask.array", "napari_restore._kernels.blur"},
        ),
        ("import napari_restore._cli", {"napari", "numba", "dask", "numpy"}),
    ],
)
def test_heavy_modules_stay_unloaded(code, absent):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True
    )
    assert not absent & set(loaded.split())


def test_values_far_outside_a_given_range_do_no_damage():
    image = np.random.default_rng(5).normal(0, 1e300, (40, 70))
    for noise in "salt_pepper", "mixed":
        assert np.isfinite(
            nr.restore(image, noise=noise, value_range=(0, 1), mask=np.eye(40, 70)).image
        ).all()


@pytest.mark.parametrize("method", METHODS)
def test_the_order_in_memory_changes_nothing(method, clean):
    image, mask = strike(clean, "mixed", 0.3), np.eye(*clean.shape, dtype=bool)
    expected = nr.restore(image, method, mask=mask)
    found = nr.restore(np.asfortranarray(image), method, mask=np.asfortranarray(mask))
    assert_array_equal(found.image, expected.image)
    assert_array_equal(found.defects, expected.defects)
