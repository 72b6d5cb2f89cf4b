"""From scenes to training examples: stacks that move and change, seen by many kinds of sensor."""

import numpy as np
from correlated import correlate
from scenes import SIZE, between

from napari_restore._denoiser import inputs

CROP = 96
_REACH = inputs.RINGS[-1][1]


def _layer(random, scenes, times, speed=0.0, shake=0.0):
    """One scene at each of the `times`. It drifts by `speed` pixels a frame, and is off by up to `shake`."""
    scene = np.rot90(scenes[random.integers(len(scenes))], random.integers(4))
    scene = scene.T if random.random() < 0.5 else scene
    start, drift = random.uniform(0, SIZE - CROP - 1, 2).round(), random.normal(0, speed, 2)
    if not speed and not shake:
        top, left = start.astype(int)
        return scene[np.newaxis, top : top + CROP, left : left + CROP]
    off = random.uniform(-shake, shake, (len(times), 2)) * (times != 0)[:, np.newaxis]
    frames = []
    for place in (start + times[:, np.newaxis] * drift + off).clip(0, SIZE - CROP - 1):
        (top, left), (down, across) = place.astype(int), (place % 1).astype(np.float32)
        part = scene[top : top + CROP + 1, left : left + CROP + 1]
        part = part[:-1] + down * (part[1:] - part[:-1])
        frames.append(part[:, :-1] + across * (part[:, 1:] - part[:, :-1]))
    return np.array(frames)


def _light(random, scenes, times):
    kinds = {"still": 0.28, "registered": 0.27, "moving": 0.17, "depth": 0.22, "unrelated": 0.06}
    kind = random.choice(list(kinds), p=list(kinds.values()))
    if len(times) == 1 or kind == "still":
        light = np.repeat(_layer(random, scenes, times), len(times), axis=0)
    elif kind == "registered":  # To the nearest pixel, and not always rightly.
        light = _layer(random, scenes, times, shake=random.choice([0.5, 0.5, 0.8, 1.5]))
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
    if random.random() < 0.3:  # Bleaching, and a lamp that flickers.
        exposure = np.exp(random.normal(0, 0.03) * times + random.normal(0, 0.02, len(times)))
        light = light * exposure[:, np.newaxis, np.newaxis]
    return light.astype(np.float32)


def _with_cells_that_fire(random, light, times, photons):
    """Spots and discs that brighten, for one frame or with a decay, by 3 to 30 times their sum's noise."""
    light, rows, columns = light.copy(), *np.ogrid[:CROP, :CROP]
    usual_radius, usual_decay = between(random, 1, 9), random.choice([0.01, 0.01, 1, 3])
    for _ in range(int(between(random, 2, 60 / usual_radius))):
        (y, x), radius = random.integers(0, CROP, 2), usual_radius * random.uniform(0.7, 1.3)
        box = tuple(slice(max(at - int(3 * radius) - 2, 0), at + int(3 * radius) + 3) for at in (y, x))
        distance = np.hypot(rows[box[0]] - y + random.random(), columns[:, box[1]] - x + random.random())
        if random.random() < 0.3:
            shape = np.exp(-((distance / radius) ** 2))
        else:
            shape = 0.5 - 0.5 * np.tanh((distance - radius) / between(random, 0.3, 1.5))
        resting = max(float(light[times == 0, y, x][0]), 0)
        body = between(random, 0.3, 4) * (resting + 1) ** 0.5 * (random.random() < 0.7)
        noise = (resting + body + 1) ** 0.5 if photons else 1.0
        course = np.zeros(len(times))
        for onset in [*random.integers(-_REACH, _REACH, random.integers(3)), *[0] * (random.random() < 0.6)]:
            course += (times >= onset) * np.exp(-np.abs(times - onset) / usual_decay)
        rise = between(random, 3, 30) * noise / np.linalg.norm(shape)
        light[:, *box] += (body + rise * course)[:, np.newaxis, np.newaxis] * shape
    return light


def _times(random):
    before, after = (
        random.choice([_REACH, _REACH, random.integers(least, _REACH)]) for least in random.permutation(2)
    )
    return np.arange(-before, after + 1)


def exposed(random, light, photons):
    """The light in photons, or else in units of the noise. Some scenes are thousands of times the noise."""
    bright = random.random() < 0.07
    if not photons:
        return light * (between(random, 60, 3000) if bright else between(random, 0.7, 60))
    dim = between(random, 0.3, 1500) if random.random() < 0.5 else between(random, 3, 200)
    return (between(random, 1500, 3e5) if bright else dim) * (light + between(random, 0.002, 1))


def photon_noise(random, light):
    """The light with the read noise's variance added, as the product has it, and the noise."""
    read = between(random, 0.1, 4) * (random.random() < 0.7)
    if random.random() < 0.2:  # A multiplier doubles the variance, so two photons count as one.
        noise = random.gamma(random.poisson(2 * light) + 1e-9, 0.5) - light
    else:
        noise = random.poisson(light) - light
    return light + read**2, noise.astype(np.float32) + read * random.standard_normal(light.shape, np.float32)


def example(random, scenes, stacks):
    """The network's input, and the noise that it should find. The share `stacks` have other frames."""
    times = _times(random) if random.random() < stacks else np.zeros(1, int)
    photons = random.random() < 0.7
    light = exposed(random, _light(random, scenes, times), photons).clip(0)
    if len(times) > 1 and random.random() < 0.4:
        light = _with_cells_that_fire(random, light, times, photons)
    if photons:
        light, noise = photon_noise(random, light)
    else:
        noise = random.standard_normal(light.shape, np.float32)
    # The noise is only ever estimated, and worst at low frequencies, where the scene hides it.
    spectrum = np.ones((3, 3))
    if random.random() < (0.45 if len(times) == 1 else 0.15):
        light, noise, spectrum = correlate(random, light, noise)
        spectrum *= np.exp(random.normal(0, 0.1, (3, 3)))
        spectrum[0, 0] *= np.exp(random.normal(0, 0.2))
    misjudged = np.exp(random.normal(0, 0.09))
    noisy, truth = (
        (inputs.stabilised(each * misjudged**2) if photons else each * misjudged).astype(np.float32)
        for each in (light + noise, light[times == 0][0])
    )
    frames = dict(zip(times.tolist(), noisy, strict=True))
    plane = frames.pop(0)
    if random.random() < 0.15:  # What has drifted out of the other frames.
        speed = random.uniform(-4, 4)
        for distance, frame in frames.items():
            lost = round(speed * distance)
            (frame if speed % 1 < 0.5 else frame.T)[slice(lost) if lost >= 0 else slice(lost, None)] = np.nan
    return inputs.cells(plane, inputs.rings_of(frames), photons, spectrum), plane - truth


def batch(seed, step, scenes, size, stacks):
    random = np.random.default_rng([seed, 1, step])
    return [
        np.array(part) for part in zip(*(example(random, scenes, stacks) for _ in range(size)), strict=True)
    ]
