"""Noise-free scenes to train on: generated specimens, and the photographs inside scikit-image's wheel."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage, spatial
from skimage import data, transform

SIZE = 192
PHOTOGRAPHS = [
    "astronaut",
    "brick",
    "camera",
    "cell",
    "chelsea",
    "coffee",
    "coins",
    "grass",
    "gravel",
    "hubble_deep_field",
    "immunohistochemistry",
    "moon",
    "retina",
    "rocket",
]


def between(random, low, high):
    """Log-uniform."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def field(random):
    """A power-law texture with mean 0 and variance 1."""
    frequency = np.hypot(*np.meshgrid(np.fft.rfftfreq(SIZE), np.fft.fftfreq(SIZE)))
    gain = (frequency + between(random, 0.004, 0.08)) ** -random.uniform(0.8, 2.2)
    made = np.fft.irfft2(np.fft.rfft2(random.normal(size=(SIZE, SIZE))) * gain)
    return (made - made.mean()) / made.std()


def cloud(random):
    return np.exp(random.uniform(0.2, 0.9) * field(random))


def _canvas():
    """Drawn at twice the size, for smooth edges."""
    picture = Image.new("F", (2 * SIZE, 2 * SIZE))
    return picture, ImageDraw.Draw(picture)


def _curves(random, count, steps, bend, width):
    total = np.zeros((SIZE, SIZE))
    heading, order = random.uniform(0, np.pi), random.choice([0.15, 0.5, 3])
    for _ in range(3):  # Curves on one canvas hide each other. Those on different ones add up.
        picture, pen = _canvas()
        for _ in range(count // 3 + 1):
            turns = random.normal(0, bend, int(steps * random.uniform(0.3, 1)) + 2)
            angles = heading + random.normal(0, order) + np.cumsum(turns)
            path = np.cumsum(4 * np.c_[np.cos(angles), np.sin(angles)], axis=0)
            path += random.uniform(0, 2 * SIZE, 2) - path.mean(axis=0)
            shade, wide = random.lognormal(0, 0.5), max(round(width * random.uniform(0.7, 1.3)), 1)
            pen.line(path.ravel().tolist(), shade, wide, "curve")
            if wide > 3:
                for end in path[0], path[-1]:
                    pen.ellipse([*(end - wide / 2), *(end + wide / 2)], shade)
        total += np.asarray(picture.reduce(2))
    return total


def filaments(random):
    made = _curves(
        random, int(between(random, 5, 200)), 100, between(random, 0.01, 0.2), between(random, 1, 4)
    )
    return made * cloud(random) ** random.uniform(0, 1)


def rods(random):
    """Mitochondria and bacteria."""
    steps, bend = between(random, 4, 25), between(random, 0.02, 0.5)
    made = _curves(random, int(between(random, 10, 300)), steps, bend, between(random, 3, 22))
    return made * cloud(random) ** random.uniform(0, 0.8)


def spots(random):
    made, count = np.zeros((2 * SIZE, 2 * SIZE)), int(between(random, 8, 2500))
    np.add.at(made, tuple(random.integers(0, 2 * SIZE, (2, count))), random.lognormal(0, 0.7, count))
    made = ndimage.gaussian_filter(made, between(random, 1, 5))[::2, ::2]
    return made * cloud(random) ** random.uniform(0, 1.5)


def nuclei(random):
    rows, columns = np.indices((SIZE, SIZE)) + random.uniform(0, 3) * ndimage.gaussian_filter(
        [field(random), field(random)], (0, 4, 4)
    )
    made, radius = np.zeros((SIZE, SIZE)), between(random, 4, 45)
    for _ in range(int(random.uniform(0.03, 0.25) * (SIZE / radius) ** 2) + 1):
        (y, x), angle = random.uniform(0, SIZE, 2), random.uniform(0, np.pi)
        along = (rows - y) * np.cos(angle) + (columns - x) * np.sin(angle)
        across = (columns - x) * np.cos(angle) - (rows - y) * np.sin(angle)
        inside = radius * random.uniform(0.7, 1.2) - np.hypot(along, across * random.uniform(1, 1.7))
        made = np.maximum(made, inside.clip(0, 1) * random.lognormal(0, 0.4))
    return made * cloud(random) ** random.uniform(0, 0.7)


def membranes(random):
    seeds = random.uniform(0, SIZE, (int(between(random, 6, 200)), 2))
    places = np.indices((SIZE, SIZE)) + 3 * ndimage.gaussian_filter([field(random), field(random)], (0, 5, 5))
    distances, nearest = spatial.KDTree(seeds).query(places.reshape(2, -1).T, 2)
    walls = np.exp(-((np.diff(distances)[:, 0] / between(random, 1, 4)) ** 2))
    insides = between(random, 0.03, 2) * random.random(len(seeds))[nearest[:, 0]]
    return (walls + insides).reshape(SIZE, SIZE) * cloud(random) ** random.uniform(0.1, 0.8)


def blobs(random):
    smooth = ndimage.gaussian_filter(random.normal(size=(SIZE, SIZE)), between(random, 2, 14))
    inside = smooth > np.quantile(smooth, random.uniform(0.4, 0.9))
    return inside * cloud(random) ** random.uniform(0, 0.6)


def photograph(random, photographs):
    """Shrunk, which takes out its own noise."""
    picture = photographs[random.integers(len(photographs))]
    edge = min(int(SIZE * random.uniform(1.2, 2.6)), *picture.shape[:2])
    top, left = (random.integers(0, n - edge + 1) for n in picture.shape[:2])
    crop = picture[top : top + edge, left : left + edge].astype(float)
    crop = crop @ random.dirichlet(np.ones(3)) if crop.ndim == 3 else crop
    crop = crop.max() - crop if random.random() < 0.3 else crop - crop.min()
    return transform.resize(crop, (SIZE, SIZE), order=3, anti_aliasing=True).clip(0) ** random.uniform(0.8, 2)


def _unit(scene):
    return scene / max(np.quantile(scene, 0.995), 0.05 * scene.max(), 1e-9)


def bank(count, seed):
    """Shape (count, SIZE, SIZE), each from 0 to about 1, as sharp or as soft as microscopes show them."""
    photographs = [getattr(data, name)() for name in PHOTOGRAPHS]
    kinds = filaments, filaments, rods, rods, spots, spots, nuclei, nuclei, membranes, blobs, cloud
    made = np.empty((count, SIZE, SIZE), np.float32)
    for number in range(count):
        random = np.random.default_rng([seed, number])
        if random.random() < 0.22:
            scene, width = photograph(random, photographs), between(random, 0.2, 1.5)
        else:
            parts = random.choice(len(kinds), random.integers(1, 4))
            scene = sum(_unit(kinds[part](random)) * between(random, 0.2, 1) for part in parts)
            width = between(random, 0.5, 3)
        haze = ndimage.gaussian_filter(scene, between(random, 3, 15)) * between(random, 0.03, 2)
        made[number] = _unit(ndimage.gaussian_filter(scene, width) + haze * (random.random() < 0.5))
    return made
