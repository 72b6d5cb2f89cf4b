"""Easy mistakes draw a warning, and arrays that name their axes are taken at their word."""

import numpy as np
import pytest
import xarray
from helpers import noisy_field, with_hot_pixels
from numpy.testing import assert_array_equal

import napari_restore as nr

PEAK = nr.psf.gaussian(1.5)


@pytest.mark.parametrize(
    ("shape", "keywords", "cure"),
    [
        ((64, 64, 6), {}, "channel_axis"),
        ((64, 64), {"psf": 1000 * PEAK + 100}, "Subtract"),
        ((64, 64), {"psf": np.pad(PEAK, ((0, 6), (0, 0)))}, "off centre"),
        ((64, 64), {"mask": np.arange(64 * 64).reshape(64, 64) % 97 > 0}, "invert"),
        ((64, 64), {"max_gap": 8}, "nodata=0"),
    ],
)
def test_a_slip_draws_a_warning_with_its_cure(shape, keywords, cure):
    with pytest.warns(UserWarning, match=cure):
        nr.restore(noisy_field(shape), **keywords)


@pytest.mark.parametrize("dims", [("y", "x", "band"), ("x", "band", "y"), ("band", "y", "x")])
def test_a_data_array_keeps_its_axes_and_coordinates(dims):
    bands = with_hot_pixels(noisy_field((2, 80, 96)))[0]
    bands[:, :9] = 65535
    labelled = xarray.DataArray(
        bands, dims=("band", "y", "x"), coords={"x": 30.0 * np.arange(96)}, attrs={"_FillValue": 65535}
    ).transpose(*dims)
    back = nr.restore(labelled).to_xarray()
    assert (back.dims, back.x[2], back.attrs) == (dims, 60, labelled.attrs)
    assert_array_equal(
        back.transpose("band", "y", "x"), nr.restore(bands, nodata=65535, channel_axis=0).image
    )


def test_compare_does_not_depend_on_the_dtype():
    truth, image = noisy_field(seed=1), noisy_field(seed=2)
    scores = [nr.compare(truth.astype(dtype), image.astype(dtype)) for dtype in ("u2", "i4", "f4")]
    assert scores[1] == pytest.approx(scores[0])
    assert scores[2] == pytest.approx(scores[0])
