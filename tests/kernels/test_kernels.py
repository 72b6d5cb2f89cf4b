"""Each kernel against an identity, another library, or a plain NumPy version."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, ndimage, optimize

from napari_restore import _kernels as kernels


@pytest.fixture
def plane(random):
    return random.random((21, 26), np.float32)


def grad(u):
    return np.stack([np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])])


def grad_transposed(field):
    down, right = field[0].copy(), field[1].copy()
    down[-1] = right[:, -1] = 0
    return -np.diff(down, axis=0, prepend=0) - np.diff(right, axis=1, prepend=0)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 1), (12, 17)])
def test_divergence_is_the_gradients_negative_adjoint(shape, random):
    image, field = random.random(shape, np.float32), random.random((2, *shape), np.float32)
    slope, spread = np.empty_like(field), np.empty_like(image)
    kernels.differences.gradient(image, slope)
    kernels.differences.divergence(field, spread)
    assert_allclose(slope, grad(image))
    assert np.vdot(slope, field) == pytest.approx(-np.vdot(image, spread), abs=1e-4)


@pytest.mark.parametrize("isotropic", [True, False])
def test_fused_l0tv_steps_match_the_papers_updates(isotropic, plane, random):
    b, o = plane.astype(float), (random.random(plane.shape) > 0.2).astype(np.float32)
    lam, gamma, mu = 0.7, 1.618, 0.01
    u, v, xi, zeta, pi = b.copy(), np.ones_like(b), np.zeros((2, *b.shape)), 0 * b, 0 * b
    image, force = plane.copy(), np.empty_like(plane)
    state, multiplier = np.float32([v, zeta, pi]), np.float32(xi)
    before = 0.0, 0.0
    for b1, b2, b3 in np.outer(1.3 ** np.arange(10), [3, 2, 1]):
        t = grad(u) + xi / b1
        size = np.maximum(np.hypot(*t) if isotropic else np.abs(t), 1e-30)
        x = t * np.maximum(1 - lam / b1 / size, 0)
        q, w = b2 * (u - b) + zeta, o * v
        y = np.sign(q) * np.maximum(np.abs(q) - pi * w, 0) / (b2 + b3 * w**2)
        pull = grad_transposed(xi + b1 * (grad(u) - x)) + zeta + b2 * (u - b - y)
        u = np.clip(u - pull / (8 * b1 + b2), 0, 1)
        a = o * np.abs(y)
        v = np.clip((1 - pi * a + mu * v) / (b3 * a**2 + mu), 0, 1)
        xi, zeta, pi = (
            xi + gamma * b1 * (grad(u) - x),
            zeta + gamma * b2 * (u - b - y),
            pi + gamma * b3 * v * a,
        )

        kernels.l0tv.fidelity_step(image, plane, o, state, (b2, before[1]), b3, gamma, mu, force)
        length = 1 / (8 * b1 + b2)
        kernels.l0tv.image_step(
            image, multiplier, force, (b1, before[0]), lam, isotropic, gamma, length, (0.0, 1.0)
        )
        before = b1, b2
    assert np.abs(u - b).max() > 0.2
    assert_allclose(image, u, atol=1e-3)
    assert_allclose(state[0], v, atol=2e-2)


def test_windows_match_scipy(plane):
    assert_allclose(
        kernels.windows.gaussian(plane, 2), ndimage.gaussian_filter(plane, 2, truncate=3), atol=1e-6
    )
    assert_allclose(
        kernels.windows.box_sum(plane, 3), 49 * ndimage.uniform_filter(plane, 7, mode="constant"), atol=1e-4
    )


def test_blur_convolves_and_has_its_adjoint(plane, random):
    psf = random.random((5, 4), np.float32)
    blur = kernels.blur.Blur(psf, plane.shape)
    assert_allclose(blur.forward(blur.extend(plane))[blur.frame], ndimage.convolve(plane, psf), atol=1e-4)
    x, y = random.random((2, *blur.shape), np.float32)
    assert np.vdot(blur.forward(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)), rel=1e-5)


def test_blur_solve_reaches_a_zero_gradient(plane):
    blur = kernels.blur.Blur(np.full((3, 3), 1 / 9, np.float32), plane.shape)
    observed, seen = blur.extend(plane), blur.seen(plane > 0.2)
    image = blur.solve(observed, seen, observed, 0.05, observed, 40)
    assert_allclose(
        blur.adjoint(seen * (blur.forward(image) - observed)), 0.05 * (observed - image), atol=1e-4
    )


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 1), (12, 17)])
@pytest.mark.parametrize(("weight", "shift"), [(6.0, 20.5), (100.0, 1.0)])
def test_screened_poisson_inverts_its_operator(shape, weight, shift, random):
    image = random.random(shape)
    b = np.float32(shift * image + weight * grad_transposed(grad(image)))
    assert_allclose(kernels.cosine.ScreenedPoisson(shape, weight, shift).solve(b), image, atol=1e-4)


def test_ogs_steps_match_numpy(plane, random):
    observed, out = random.random((2, *plane.shape), np.float32)
    multiplier, split, work = random.random((3, 4, *plane.shape), np.float32)
    actual = np.stack([*grad(plane), plane - observed, plane])
    kernels.ogs.unshrunk(plane, observed, multiplier, work)
    assert_allclose(work, actual + multiplier, atol=1e-6)
    kernels.ogs.right_side(split, observed, (2.0, 3.0, 5.0), out)
    assert_allclose(out, 2 * grad_transposed(split[:2]) + 3 * (split[2] + observed) + 5 * split[3], atol=1e-5)
    expected = multiplier + 1.5 * (actual - split)
    squares = kernels.ogs.update_multiplier(plane, observed, split, 1.5, multiplier)
    assert squares == pytest.approx(np.square(actual - split).sum(), rel=1e-5)
    assert_allclose(multiplier, expected, atol=1e-6)


def test_tv_prox_of_a_step_has_the_closed_form():
    step = np.repeat(np.float32([[0, 1]]), 4, axis=1).repeat(3, axis=0)
    out = np.empty_like(step)
    kernels.primal_dual.tv_prox(step, 0.4, np.zeros((2, *step.shape), np.float32), 500, out)
    assert_allclose(out, np.where(step, 0.9, 0.1), atol=1e-4)


def test_group_shrinkage_is_the_prox(random):
    values = random.normal(size=(5, 6)).astype(np.float32)

    def objective(flat):
        v = flat.reshape(values.shape)
        norms = np.sqrt(ndimage.convolve(v * v, np.ones((3, 3)), mode="constant"))
        return np.sum((v - values) ** 2) / 2 + 0.1 * norms.sum()

    out = np.empty_like(values)
    kernels.ogs.shrink_groups(values, 0.1, 3, 50, np.empty((2, *values.shape), np.float32), out)
    assert_allclose(out.ravel(), optimize.minimize(objective, values.ravel().astype(float)).x, atol=1e-3)


@pytest.mark.parametrize("p", [0.4, 1.0])
def test_lp_shrinkage_matches_its_formula(p, plane):
    r, out = plane - np.float32(0.5), np.empty_like(plane)
    kernels.ogs.shrink_lp(r, np.ones_like(r), p, 9.0, out)
    assert_allclose(
        out, np.sign(r) * np.maximum(np.abs(r) - 9 ** (p - 2) * np.abs(r) ** (p - 1), 0), atol=1e-6
    )


def test_centre_weighted_median_matches_its_definition(plane):
    windows = sliding_window_view(np.pad(plane, 1, "reflect"), (3, 3)).reshape(*plane.shape, 9)
    medians = [np.median(np.dstack([windows, *[plane] * (2 * k)]), axis=2) for k in range(4)]
    mad = np.median(np.abs(windows - medians[0][..., None]), axis=2)
    far = [np.abs(m - plane) > 0.3 * mad + t / 255 for m, t in zip(medians, (40, 25, 10, 5), strict=True)]
    assert_array_equal(
        kernels.medians.centre_weighted_median(plane), np.where(np.any(far, 0), medians[0], plane)
    )


def test_adaptive_median_matches_its_definition(plane):
    image, out = np.clip(3 * plane - 1, 0, 1), np.empty_like(plane)
    expected, settled = ndimage.median_filter(image, 7), np.zeros(image.shape, bool)
    for size in 3, 5, 7:
        low, middle, high = (ndimage.percentile_filter(image, q, size) for q in (0, 50, 100))
        now = ~settled & (((low < middle) & (middle < high)) | (size == 7))
        expected[now] = np.where((low < image) & (image < high), image, middle)[now]
        settled |= now
    kernels.medians.adaptive_median(image, 7, 0, len(image), out)
    assert_array_equal(out, expected)


@pytest.mark.parametrize(("size", "stride"), [(8, 4), (8, 6), (5, 3)])
def test_matching_finds_what_brute_force_finds(size, stride, plane):
    corners = kernels.matching.references(np.ones(plane.shape, bool), size, stride, (1, 2))
    blocks = sliding_window_view(plane, (size, size))
    for (i, j), found in zip(
        corners, kernels.matching.match(plane, corners, size, stride, 16, 5), strict=True
    ):
        distances = np.square(blocks - blocks[i, j]).sum(axis=(2, 3))
        best = np.sort(distances[max(i - 8, 0) : i + 8, max(j - 8, 0) : j + 8], axis=None)[:5]
        assert_allclose(distances[tuple(found.T)], best, rtol=1e-5)


@pytest.mark.parametrize("size", [8, 5])
def test_nonlocal_filter_matches_numpy(size, plane):
    collaborate = kernels.nonlocal_filter.NonlocalFilter(size, 4, 16, 6)
    collaborate.match(plane, np.ones(plane.shape, bool))
    sums, weights = np.zeros((2, *plane.shape))
    for group in collaborate._groups:
        places = [np.s_[i : i + size, j : j + size] for i, j in group]
        spectrum = fft.dctn(np.array([plane[place] for place in places], float), norm="ortho")
        keep = np.abs(spectrum) > 0.5
        keep[0, 0, 0] = True
        taper = np.outer(*[np.kaiser(size, 2)] * 2) / keep.sum()
        for place, block in zip(places, fft.idctn(spectrum * keep, norm="ortho"), strict=True):
            sums[place] += taper * block
            weights[place] += taper
    assert_allclose(collaborate(plane, 0.5), sums / weights, atol=1e-4)


def test_interpolation_restores_a_ramp(random):
    ramp = np.add.outer(np.arange(30.0), 2 * np.arange(30.0)).astype(np.float32)
    unknown = np.pad(random.random((22, 22)) < 0.5, 4)
    assert_allclose(kernels.interpolate.interpolate(ramp * ~unknown, unknown, 2, 100), ramp, atol=1e-2)


def test_the_plates_operator_is_symmetric_and_positive(plane, random):
    model = kernels.plate._model(plane, (plane > 0.3).astype(np.float32), 1.0, 0.0)
    x, y = (np.pad(random.normal(size=(19, 24)), 1).astype(np.float32) for _ in range(2))
    ax, ay = np.zeros((2, *plane.shape), np.float32)
    for vector, out in (x, ax), (y, ay):
        assert kernels.plate._apply(vector, model, np.zeros((3, *plane.shape), np.float32), out) > 0
    assert np.vdot(ax, y) == pytest.approx(np.vdot(x, ay), rel=1e-4)


def test_the_local_mode_sees_through_random_values(random):
    image = np.where(random.random((64, 64)) < 0.85, random.random((64, 64)), 0.2).astype(np.float32)
    mode = kernels.modes.local_mode(image, np.zeros(image.shape, bool), 0.85, 0.0, 1.0)
    assert np.median(image) > 0.4
    assert np.median(np.abs(mode - 0.2)) < 0.02
