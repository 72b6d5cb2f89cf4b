"""The kernels that NumPy can run too: both ways agree to the bit, and with plain versions."""

import math

import numpy as np
import pytest
import sensors
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import napari_restore as nr
from napari_restore._core.values import distinct
from napari_restore._kernels import compiling, elementwise, evidence, peaks, ranks, scaling, small_holes
from napari_restore._noise import estimates, outliers, tails
from napari_restore._noise.model import Sensor, Tail

INTERPRETED, COMPILED = math.inf, -math.inf
FLAT_TAIL = Tail(scales=(1.0,))

assert compiling  # Loading it ends the interpreting, so that must not happen in the middle of a test.


@pytest.fixture(params=[INTERPRETED, COMPILED], ids=["interpreted", "compiled"])
def each_way(request, monkeypatch):
    monkeypatch.setattr(elementwise, "_patience", request.param)
    monkeypatch.setattr(elementwise, "_SLICE", 1000)


def both_ways(monkeypatch, work):
    for patience in INTERPRETED, COMPILED:
        monkeypatch.setattr(elementwise, "_patience", patience)
        yield work()


def with_defects(image, random):
    """Hot and dead pixels of all heights, clusters, a bad column, and defects in the corners."""
    image, span = image.astype(float), float(np.ptp(image))
    image += (random.random(image.shape) < 0.006) * span * np.exp(random.uniform(-3, 1, image.shape))
    image -= (random.random(image.shape) < 0.002) * span
    for part in np.s_[30:32, 40:42], np.s_[60:63, 20:23], np.s_[:, 77], np.s_[0, :2], np.s_[-1, -1]:
        image[part] += 2 * span
    return image


@pytest.mark.parametrize("dtype", ["u2", "i4", "f4"])
@pytest.mark.parametrize("sensor", sensors.SENSORS, ids=lambda sensor: sensor.__name__)
def test_a_restoration_has_the_same_bits_both_ways(sensor, dtype, random, monkeypatch):
    image = with_defects(list(sensors.exposures(sensor, 3))[-1][0], random).clip(0, 65535).astype(dtype)
    first, second = both_ways(monkeypatch, lambda: nr.restore(image, noise="hot_pixels"))
    assert first.defects.sum() > 50
    assert first.image.tobytes() == second.image.tobytes()
    assert first.recipe == second.recipe


@pytest.mark.parametrize("step", [1, 2])
def test_the_evidence_at_every_pixel_has_the_same_bits_both_ways(step, random, monkeypatch):
    image = with_defects(random.poisson(300 * (sensors.specimen(random) > 0.5) + 9), random).astype("f4")
    tail = Tail((0.0, 100.0, 300.0), (2.0, 6.0, 11.0), 3.0)
    search = outliers.Search(image, Sensor(bright=tail, dark=Tail(scales=(2.0,))), step)
    places = np.arange(search._padded.size).reshape(search._padded.shape)[search._inner].ravel()
    for first, second in zip(*both_ways(monkeypatch, lambda: search.examine(places)), strict=True):
        assert first.any()
        assert_array_equal(first, second)


def test_interpreting_ends_once_it_has_taken_long(monkeypatch):
    monkeypatch.setattr(elementwise, "_patience", 1e-9)
    indices = []

    @elementwise.elementwise
    def count(out):
        indices.extend(elementwise.each(len(out)))

    monkeypatch.setattr(compiling, "bare_kernel", lambda *_, **__: lambda out: indices.append("compiled"))
    count(np.zeros(3)), count(np.zeros(3))
    assert indices == [slice(0, 3), "compiled"]


def test_the_networks_find_medians(random):
    values = random.integers(0, 9, (16, 500)).astype("f4")
    first, second = ranks.sort_eight(tuple(values[:8])), ranks.sort_eight(tuple(values[8:]))
    assert_array_equal(first, np.sort(values[:8], axis=0))
    assert_array_equal(ranks.median_of_sixteen(first, second), np.median(values, axis=0))
    assert_array_equal(ranks.median_of_four(*values[:4]), np.median(values[:4], axis=0))


@pytest.mark.parametrize("count", [2, 3, 8, 18])
def test_a_tails_scale_is_interpolated(count, random):
    table = np.array([np.sort(random.random(count)), random.random(count)])
    levels = np.r_[random.uniform(-0.2, 1.2, 99), table[0]]
    assert_allclose(peaks.scale_at(table, levels), np.interp(levels, *table))


@pytest.mark.parametrize("dtype", ["u1", "u2", "i8", "f4", "f8"])
def test_normalising_rounds_once_and_clips(dtype, random, each_way):
    values, unknown = (250 * random.random((40, 60))).astype(dtype), random.random((40, 60)) < 0.1
    if values.dtype.kind == "f":
        values[unknown], values[0, :2] = np.nan, np.finfo(dtype).max * np.array([1, -1])
        unknown[0, :2] = False
    with np.errstate(over="ignore"):
        expected = np.where(unknown, 0, ((values.astype(float) - 7.3) * (1 / 0.3)).clip(-1e6, 1e6))
    assert_array_equal(scaling.normalise(values, unknown, 7.3, 0.3), expected.astype("f4"))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_peaks_of_a_sample_are_those_of_a_rank_filter(sign, random, each_way):
    sample, ring = random.integers(0, 30, (3, 40, 50)).astype("f4"), np.arange(9).reshape(1, 3, 3) != 4
    fourth, fifth, highest = (ndimage.rank_filter(sign * sample, k, footprint=ring) for k in (3, 4, 7))
    is_peak = np.pad((sign * sample > highest)[:, 1:-1, 1:-1], [(0, 0), (1, 1), (1, 1)])
    found = tails.peaks_of(sample, np.ones(sample.shape, bool), sign)
    expected = zip(sign * (fourth + fifth)[is_peak] / 2, (sign * sample - highest)[is_peak], strict=True)
    assert sorted(zip(found.levels, found.gaps, strict=True)) == sorted(expected)


def test_a_cluster_is_what_joins_its_peak_unless_that_runs_on(random, each_way):
    windows = (random.random((300, 7, 7)) < 0.16) | (np.arange(49).reshape(7, 7) == evidence.CENTRE)
    windows[:, [1, 5], :] &= np.arange(7) == 3  # These rows and columns tell the slope, which stays 0.
    windows[:, :, [1, 5]] &= np.arange(7)[:, np.newaxis] == 3
    flat, places = 100 * windows.astype("f4").ravel(), 49 * np.arange(300) + evidence.CENTRE
    tables, no_lifts = (FLAT_TAIL.table(),) * 2, np.zeros(300, "f4")
    found = evidence.gather(flat, places, np.arange(49) - evidence.CENTRE, tables, None, np.inf, no_lifts)
    sizes = set()
    for window, members, cliff in zip(windows, found.members, found.cliff, strict=True):
        labels = ndimage.label(window, np.ones((3, 3)))[0]
        joined = labels == labels[3, 3]
        is_cluster = 1 < joined.sum() == joined[1:-1, 1:-1].sum() <= 9
        assert members == sum(1 << int(k) for k in (np.flatnonzero(joined) if is_cluster else [24]))
        assert (cliff > 0) == is_cluster
        sizes.add(int(joined.sum()) * is_cluster)
    assert sizes >= {0, 2, 3, 4}


def test_small_holes_reach_the_plate_of_least_bending(random, each_way):
    rows, columns = np.indices((30, 34))
    truth, bad = (
        np.sin(rows / 6) + 0.1 * columns + 0.01 * random.random(rows.shape),
        np.zeros(rows.shape, bool),
    )
    bad[4, 5] = bad[10, 8:10] = bad[15:18, 12:15] = bad[3:27, 25] = True
    image = np.where(bad, 99, truth).astype("f4")
    small_holes.fill(image, bad, 1e-12, 0)

    def force(plane):
        bend = ndimage.laplace(plane)
        return (10 * ndimage.laplace(bend) - bend)[bad]

    units = np.eye(bad.size)[bad.ravel()].reshape(-1, *bad.shape)
    exact = np.linalg.solve(np.array([force(unit) for unit in units]), -force(np.where(bad, 0, truth)))
    assert_allclose(image[bad], exact, atol=0.004)
    assert_array_equal(image[~bad], truth[~bad].astype("f4"))


@pytest.mark.parametrize("shape", [(1, 9), (2, 2), (5, 1), (40, 40)])
def test_a_fill_stays_among_the_good_values_and_does_not_depend_on_the_axes(shape, random, each_way):
    image, bad = random.random(shape, "f4"), random.random(shape) < 0.4
    bad[8:38, 8:38], bad.flat[0], bad.flat[1] = True, False, True
    first, second = image.copy(), image.T[::-1].copy()
    small_holes.fill(first, bad, 1e-4, 0)
    small_holes.fill(second, bad.T[::-1].copy(), 1e-4, 0)
    assert_allclose(first, second[::-1].T, atol=1e-5)
    assert image.min() <= first.min() <= first.max() <= image.max()
    assert (first != image).any()


@pytest.mark.parametrize("shape", [(3, 5), (7, 7), (2, 20, 31)])
def test_the_shortcuts_agree_with_numpy(shape, random):
    values = random.integers(0, 40, shape)
    padding = [(0, 0)] * (len(shape) - 2) + [(6, 6)] * 2
    assert_array_equal(outliers._mirror_padded(values, 6), np.pad(values, padding, "reflect"))
    assert_array_equal(distinct(values), np.unique(values))
    marks = values.reshape(-1, *shape[-2:]) < 20
    assert_array_equal(estimates.block_counts(marks, 8), estimates.blocks(marks, 8).sum(axis=(1, 2)))
