import dask.array as da
import numpy as np
import pytest
from helpers import command, psnr
from scipy import ndimage
from skimage import data
from skimage.metrics import structural_similarity

import napari_restore as nr
from napari_restore._core.layout import Layout
from napari_restore._evaluate.fsim import Reduction


def test_metrics_match_their_definitions_across_tiles():
    clean = data.hubble_deep_field()[:600, :700, 0]
    image = ndimage.median_filter(clean, 5)
    error, deviation = np.abs(clean - image.astype(float)), np.abs(clean - clean.mean())
    expected = {
        "psnr": psnr(clean, image),
        "ssim": structural_similarity(clean, image, gaussian_weights=True, use_sample_covariance=False),
        "rmse": np.sqrt(np.mean(error**2)),
        "snr0": 100 * np.mean(error <= 20),
        "snr1": 10 * np.log10(deviation.sum() / error.sum()),
        "snr2": 10 * np.log10(np.sum(deviation**2) / np.sum(error**2)),
        "data_range": 255,
    }
    found = nr.compare(da.from_array(clean, 170), image)
    assert {name: found[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("name", "published"), [("camera", 0.90816), ("coins", 0.86459)])
def test_fsim_matches_its_authors_program(name, published):
    clean = getattr(data, name)()
    assert nr.compare(clean, clean // 32 * 32)["fsim"] == pytest.approx(published, abs=1e-4)


def test_nodata_is_left_out(clean):
    reference, image = clean.astype(float), clean + 3.0
    reference[:20], image[:, :30] = -999, np.nan
    found, cropped = (
        nr.compare(reference, image, 255, nodata=-999),
        nr.compare(reference[20:, 30:], image[20:, 30:], 255),
    )
    assert found == pytest.approx(cropped, rel=1e-3)
    assert nr.compare(clean, clean)["psnr"] == np.inf


@pytest.mark.parametrize(
    ("shape", "factor"), [((300, 700), 1), ((513, 640), 2), ((770, 1030), 3), ((1025, 1100), 4)]
)
def test_fsim_averages_down_across_tiles_as_a_box_filter_does(shape, factor, random):
    plane, reduction = random.random(shape), Reduction(*shape)
    windows = [tile.window for tile in Layout(shape).tiles((211, 301))]
    joined = reduction.join([reduction.part(plane[window], window) for window in windows], windows)
    smooth = ndimage.uniform_filter(plane, factor, mode="constant", origin=factor % 2 - 1)
    np.testing.assert_allclose(joined, smooth[::factor, ::factor])


@pytest.mark.usefixtures("in_folder")
def test_only_the_metrics_asked_for_are_worked_out(clean, monkeypatch):
    image = clean // 32 * 32
    whole = nr.compare(clean, image)
    monkeypatch.setattr(
        "napari_restore._evaluate.fsim.fsim", lambda *_: pytest.fail("Nobody asked for FSIM.")
    )
    assert nr.compare(clean, image, metrics=["ssim", "rmse"]) == {
        name: whole[name] for name in ("ssim", "rmse", "data_range")
    }
    np.save("a.npy", clean), np.save("b.npy", image)
    assert command("compare a.npy b.npy --metrics psnr").stdout.split()[::2] == ["psnr", "data_range"]
    with pytest.raises(ValueError, match="some of psnr"):
        nr.compare(clean, image, metrics="sharpness")


def test_a_stack_is_the_mean_of_its_planes(clean):
    stack = np.stack([clean // step * step for step in (8, 16, 64)])
    each, whole = [nr.compare(clean, plane) for plane in stack], nr.compare(np.stack([clean] * 3), stack)
    for name in "ssim", "fsim":
        assert whole[name] == pytest.approx(np.mean([figures[name] for figures in each]))
