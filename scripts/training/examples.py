"""From scenes to training examples: stacks that move and change, seen by many kinds of sensor."""

import numpy as np
from scenes import SIZE, between
from scipy import ndimage

from napari_restore._operations.denoise import inputs

CROP = 96
_REACH = inputs.RINGS[-1][1]


def _layer(random, scenes, times, speed=0.0):
    """One scene at each of the `times`, drifting by `speed` pixels a frame."""
    scene = np.rot90(scenes[random.integers(len(scenes))], random.integers(4))
    scene = scene.T if random.random() < 0.5 else scene
    start, drift = random.uniform(0, SIZE - CROP - 1, 2).round(), random.normal(0, speed, 2)
    if not speed:
        top, left = start.astype(int)
        return scene[np.newaxis, top : top + CROP, left : left + CROP]
    shake = random.normal(0, speed, (len(times), 2)) * (random.random() < 0.4)
    frames = []
    for place in (start + (times[:, np.newaxis] * drift + shake * (times != 0)[:, np.newaxis])).clip(
        0, SIZE - CROP - 1
    ):
        (top, left), (down, across) = place.astype(int), (place % 1).astype(np.float32)
        part = scene[top : top + CROP + 1, left : left + CROP + 1]
        part = part[:-1] + down * (part[1:] - part[:-1])
        frames.append(part[:, :-1] + across * (part[:, 1:] - part[:, :-1]))
    return np.array(frames)


def _flashes(random, times):
    """Spots that each light up in one frame."""
    made, axis = np.zeros((len(times), CROP, CROP), np.float32), np.arange(CROP)
    for _ in range(int(between(random, 2, 40))):
        frame = np.abs(times - random.choice([0, 0, 0, -1, 1, -2, 2, 5])).argmin()
        rows, columns = np.exp(
            -0.5 * ((axis - random.uniform(0, CROP, (2, 1))) / between(random, 0.8, 3)) ** 2
        )
        made[frame] += between(random, 0.2, 3) * np.outer(rows, columns)
    return made


def _light(random, scenes, times):
    kind = random.choice(["still", "moving", "depth", "unrelated"], p=[0.24, 0.3, 0.38, 0.08])
    if len(times) == 1 or kind == "still":
        light = np.repeat(_layer(random, scenes, times), len(times), axis=0)
    elif kind == "moving":
        light = _layer(random, scenes, times, between(random, 0.05, 2))
        if random.random() < 0.6:
            light = light + random.random() * _layer(random, scenes, times, between(random, 0.05, 2))
    elif kind == "depth":
        depth = between(random, 0.7, 6)
        centres = np.arange(-5, 6) * 1.5 * depth + random.uniform(-depth, depth)
        centres = centres[np.abs(centres) < _REACH + 2 * depth]
        weights = np.exp(-0.5 * ((times[:, np.newaxis] - centres) / depth) ** 2).astype(np.float32)
        light = np.tensordot(weights, np.concatenate([_layer(random, scenes, times) for _ in centres]), 1)
        # Fine detail comes and goes with depth, within a body that stays.
        body = _layer(random, scenes, times, between(random, 0.05, 1))
        light = light * body + random.random() * body if random.random() < 0.6 else 0.6 * light
    else:
        light = np.concatenate([_layer(random, scenes, times) for _ in times])
    if random.random() < 0.04:  # Nothing at all, in which nothing may be found.
        light = np.full_like(light, 0.2)
    if len(times) > 1 and random.random() < 0.3:
        light = light + _flashes(random, times)
    if random.random() < 0.3:  # Bleaching, and a lamp that flickers.
        light = (
            light * np.exp(random.normal(0, 0.03) * times + random.normal(0, 0.02, len(times)))[:, None, None]
        )
    return light.astype(np.float32)


def _times(random):
    if random.random() < 0.6:
        return np.zeros(1, int)
    before, after = (random.choice([_REACH, random.integers(_REACH)]) for _ in range(2))
    return np.arange(-before, after + 1)


def _correlated(random, noise):
    """Noise of the same variance that neighbours share, as after resampling or a slow amplifier."""
    sides = random.uniform(0, 0.45, 2) * (random.random(2) < 0.85)
    sides = sides[[0, 0]] if random.random() < 0.6 else sides
    correlation = []
    for axis, side in enumerate(sides, 1):
        kernel = np.array([side, 1, side] if random.random() < 0.7 else [1, 1.3 * side, (1.3 * side) ** 2])
        kernel /= np.linalg.norm(kernel)
        noise = ndimage.correlate1d(noise, kernel, axis, mode="wrap")
        correlation.append(float(kernel[1:] @ kernel[:-1]))
    return noise, np.array(correlation)


def example(random, scenes):
    """The network's input, and the noise that it should find in the plane."""
    times = _times(random)
    light, photons = _light(random, scenes, times), random.random() < 0.65
    if photons:
        peak = between(random, 0.3, 1500) if random.random() < 0.5 else between(random, 3, 200)
        light = peak * (light + between(random, 0.003, 1))
        read = between(random, 0.1, 4) * (random.random() < 0.7)
        if random.random() < 0.15:  # A multiplier doubles the variance, so two photons count as one.
            noise = random.gamma(random.poisson(2 * light) + 1e-9, 0.5) - light
        else:
            noise = random.poisson(light) - light
        noise = noise.astype(np.float32) + read * random.standard_normal(light.shape, np.float32)
        light = light + read**2
    else:
        light, noise = light * between(random, 0.7, 60), random.standard_normal(light.shape, np.float32)
    correlation = np.zeros(2)
    if random.random() < 0.3:
        noise, correlation = _correlated(random, noise)
        correlation = (correlation + random.normal(0, 0.03, 2)).clip(0)
    misjudged = np.exp(random.normal(0, 0.05))  # The noise is only ever estimated.
    noisy, truth = (
        (inputs.stabilised(each * misjudged**2) if photons else each * misjudged).astype(np.float32)
        for each in (light + noise, light[times == 0][0])
    )
    frames = dict(zip(times.tolist(), noisy, strict=True))
    plane = frames.pop(0)
    return inputs.cells(plane, frames, photons, tuple(correlation)), plane - truth


def batch(seed, step, scenes, size):
    random = np.random.default_rng([seed, 1, step])
    return [np.array(part) for part in zip(*(example(random, scenes) for _ in range(size)), strict=True)]
