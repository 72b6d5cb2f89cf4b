"""Damage and measures written apart from the package, so that they can judge it."""

import numpy as np
from typer.testing import CliRunner

from napari_restore._cli import app

METHODS = "auto", "l0tv", "idt", "ogs", "jsm", "tv", "tgv", "amf", "acwmf"


def psnr(truth, image, peak=255):
    return 10 * np.log10(peak**2 / np.mean((truth.astype(float) - np.asarray(image)) ** 2))


def strike(image, kind, density, seed=1):
    random = np.random.default_rng(seed)
    extreme, uniform = 255 * random.integers(0, 2, image.shape), random.integers(0, 256, image.shape)
    mixed = np.where(random.random(image.shape) < 0.5, extreme, uniform)
    values = {"salt_pepper": extreme, "random_valued": uniform, "mixed": mixed}[kind]
    return np.where(random.random(image.shape) < density, values, image).astype(image.dtype)


def noisy_field(shape=(160, 160), seed=2):
    """A smooth 12-bit field with photon noise."""
    rows, columns = np.indices(shape[-2:])
    light = np.broadcast_to(600 + 400 * np.sin(rows / 17) * np.cos(columns / 23), shape)
    return np.random.default_rng(seed).poisson(light).astype(np.uint16)


def with_hot_pixels(image, share=0.005, seed=3):
    hot = np.random.default_rng(seed).random(image.shape) < share
    return np.where(hot, image + 2000, image).astype(image.dtype), hot


def with_every_damage():
    """The light, a stack of it with noise, stripes and hot pixels, and classes in which 9 is to be filled."""
    stack, classes = with_hot_pixels(noisy_field((4, 128, 128)))[0], np.full((128, 128), 4)
    stack += np.random.default_rng(4).integers(0, 100, 128, "u2")
    stack[:, 60:64], classes[60:64] = 0, 9
    return np.mean([noisy_field(stack.shape, seed) for seed in range(100)], axis=0) + 50, stack, classes


def command(line, status=0):
    """Run ``napari-restore`` with the words of `line`, and check its exit code."""
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result
