"""The means of regions over time, beside scikit-image's."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import command
from numpy.testing import assert_allclose
from skimage.measure import regionprops

import napari_restore as nr


def expected(movie, labels):
    found = [{each.label: each.intensity_mean for each in regionprops(labels, frame)} for frame in movie]
    return {label: [frame[label] for frame in found] for label in found[0]}


@pytest.mark.parametrize("wrap", [np.asarray, lambda movie: da.from_array(movie, (2, 9, 500, 1))])
def test_regions_that_cross_tiles_and_each_channel(random, wrap):
    movie, labels = random.integers(0, 60000, (5, 20, 1100, 2), "u2"), np.zeros((20, 1100), "u2")
    labels[2:9, 1000:1060], labels[12:15, 4:9], labels[19, 1099] = 7, 300, 2
    found = nr.traces(wrap(movie), labels, channel_axis=-1)
    assert list(found) == [2, 7, 300]
    for label, trace in expected(movie, labels).items():
        assert_allclose(found[label], trace)


def test_pixels_without_data_are_left_out_and_a_dark_region_has_no_ratio():
    movie = np.array([[[4, 6, 0]], [[-9, 10, 0]], [[-9, -9, 0]]]).repeat(2, axis=1)
    found = nr.traces(movie, np.array([[1, 1, 2]] * 2), nodata=-9, relative=True)
    assert_allclose([found[1], found[2]], [[5 / 7.5 - 1, 10 / 7.5 - 1, np.nan], [np.nan] * 3])


@pytest.mark.parametrize(
    ("labels", "words"),
    [(np.zeros((8, 8), int), "no region"), (np.ones((8, 9), int), "shape"), (np.ones((8, 8)), "whole")],
)
def test_labels_that_cannot_serve(labels, words):
    with pytest.raises(ValueError, match=words):
        nr.traces(np.ones((3, 8, 8)), labels)


@pytest.mark.usefixtures("in_folder")
def test_the_command_writes_seconds(random):
    movie, labels = random.poisson(100, (6, 16, 16)).astype("u2"), np.eye(16, dtype="u1") * 3
    tifffile.imwrite("a.tif", movie, imagej=True, metadata={"axes": "TYX", "finterval": 250, "tunit": "ms"})
    tifffile.imwrite("cells.tif", labels)
    command("traces a.tif cells.tif a.csv")
    assert "exists" in command("traces a.tif cells.tif a.csv", 2).stderr
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    assert_allclose(table["Time_s"], 0.25 * np.arange(6))
    assert_allclose(table["label_3"], expected(movie, labels)[3])
