"""Time series, cubes and radar, each beside the field's standard method, on the generated samples."""

from functools import partial

import numpy as np
from scipy import ndimage

import napari_restore as nr
from napari_restore._simulate import landscapes

from .common import psnr, table, warm


def in_time(cloudy):
    """A straight line between each pixel's clear dates."""
    days = np.arange(len(cloudy))
    return np.apply_along_axis(lambda v: np.interp(days, days[v == v], v[v == v]), 0, cloudy)


def dineof(cloudy, rank, rounds=30):
    """Fill from the leading singular vectors, again and again. It cannot fill a whole date."""
    matrix = cloudy.reshape(len(cloudy), -1).astype(float)
    gaps, mean = np.isnan(matrix), np.nanmean(matrix)
    matrix = np.where(gaps, 0, matrix - mean)
    for modes in range(1, rank + 1):
        for _ in range(rounds):
            leading = np.linalg.eigh(matrix @ matrix.T)[1][:, -modes:]
            matrix = np.where(gaps, leading @ (leading.T @ matrix), matrix)
    return (matrix + mean).reshape(cloudy.shape)


def series():
    clean, cloudy = landscapes.series()
    gaps = np.isnan(cloudy)
    scored = gaps & ~gaps.all(axis=(1, 2), keepdims=True)
    peers = {
        "DINEOF, tuned": [partial(dineof, cloudy, rank) for rank in (2, 3, 4, 6, 8)],
        "a straight line in time": [partial(in_time, cloudy)],
    }
    ours = partial(nr.restore, cloudy, noise="none", fill_holes="all")
    return "clouds in 16 dates", lambda image: psnr(clean[scored], image[scored]), ours, peers


def mnf(cube, rank):
    """Keep the leading components, after whitening the noise that differences of neighbours show."""
    flat, steps = cube.reshape(len(cube), -1), np.diff(cube, axis=1).reshape(len(cube), -1)
    root, mean = np.linalg.cholesky(np.cov(steps) / 2), flat.mean(axis=1, keepdims=True)
    white = np.linalg.solve(root, flat - mean)
    leading = np.linalg.eigh(np.cov(white))[1][:, -rank:]
    return (root @ leading @ (leading.T @ white) + mean).reshape(cube.shape)


def cube():
    clean, random = landscapes.cube()[0], np.random.default_rng(0)
    noisy = random.normal(clean, random.uniform(60, 300, (len(clean), 1, 1)))
    peers = {
        "MNF, tuned": [partial(mnf, noisy, rank) for rank in range(2, 12)],
        "our own denoiser, band by band": [
            lambda: nr.restore(noisy, nr.Auto(use_frames=False), noise="none", sigma="auto").image
        ],
    }
    ours = partial(nr.restore, noisy, noise="none", sigma="auto", channel_axis=0)
    return "noise in 48 bands", partial(psnr, clean), ours, peers


def lee(intensity, looks, size):
    mean = ndimage.uniform_filter(intensity, size)
    variance = ndimage.uniform_filter(intensity**2, size) - mean**2
    return mean + (intensity - mean) * np.clip((1 - mean**2 / looks / variance) / (1 + 1 / looks), 0, 1)


def radar(looks):
    clean, noisy = (10 ** (each.astype(float) / 10) for each in landscapes.radar(looks))
    peers = {"Lee's filter, tuned": [partial(lee, noisy, looks, size) for size in (3, 5, 7, 9, 11, 15)]}
    ours = partial(nr.restore, noisy, speckle="intensity")
    return f"speckle, {looks:g} look(s)", lambda image: psnr(np.log(clean), np.log(image)), ours, peers


def report():
    rows = []
    for title, score, ours, peers in series(), cube(), radar(1), radar(4.4):
        result, seconds = warm(ours)
        for name, calls in peers.items():
            theirs, their_seconds = warm(max(calls, key=lambda call: score(call())), 1)
            scores = f"{score(result.image):.1f} / {score(theirs):.1f}"
            rows.append([title, name, scores, f"{seconds:.3f} / {their_seconds:.3f}"])
    return table(["job", "other tool", "PSNR", "seconds"], rows)
