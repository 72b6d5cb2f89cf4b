import numpy as np
from numpy.testing import assert_allclose

from napari_restore._kernels import components, matching


def learnt(pilot, variance):
    shrink = components.ComponentFilter(pilot, variance)
    list(shrink.learn())
    return shrink


def test_it_matches_a_filter_by_singular_values(clean, random):
    pilot, variance, size = clean[:30, :37].astype("f4") / 255, 0.002, components.SIZE
    image = pilot + random.normal(0, 0.02, pilot.shape).astype("f4")
    corners = matching.references(np.ones(pilot.shape, bool), size, 5, (0, 0))
    sums, weights = np.zeros((2, *pilot.shape))
    taper = np.outer(np.kaiser(size, 2), np.kaiser(size, 2))
    for group in matching.match(pilot, corners, size, 5, 40, 32):
        places = [np.s_[i : i + size, j : j + size] for i, j in group]
        known, noisy = (np.array([plane[at].ravel() for at in places], float) for plane in (pilot, image))
        _, values, axes = np.linalg.svd(known - known.mean(axis=0), full_matrices=False)
        power = (values**2 / len(places)) ** 2
        mean = noisy.mean(axis=0)
        blocks = (noisy - mean) @ axes.T * (power / (power + variance**2)) @ axes + mean
        for at, block in zip(places, blocks, strict=True):
            sums[at] += taper * block.reshape(size, size)
            weights[at] += taper
    assert_allclose(learnt(pilot, variance)(image), sums / weights, atol=1e-5)


def test_a_vast_peak_and_no_noise_leave_the_pilot_as_it_is(clean):
    pilot = clean[:60, :60].astype("f4") / 255
    pilot[10, 10] = 1e6
    found = learnt(pilot, 1e-12)(pilot)
    assert_allclose(found[10, 10], 1e6, rtol=1e-4)
    assert_allclose(found[45:, 45:], pilot[45:, 45:], atol=1e-3)
