"""Timing, scoring and Markdown tables."""

import statistics
import time

import numpy as np

METHODS = "auto", "l0tv", "idt", "ogs", "jsm", "tv", "tgv", "amf", "acwmf"


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def warm(call, repeats=3):
    """What a first call returns, and the median time of the next ones."""
    return call(), statistics.median(seconds(call) for _ in range(repeats))


def psnr(truth, image, peak=None):
    truth = np.asarray(truth, float)
    return 10 * np.log10((peak or np.ptp(truth)) ** 2 / np.mean((truth - image) ** 2))


def frame(edge):
    """The fluorescence sample with its hot pixels, tiled to a square."""
    from napari_restore._simulate import samples as _samples

    return np.pad(_samples.puncta(1)[1][0], (0, edge - 384), "wrap")
