"""Train the perceptron that finds the noise's spectrum.

``python scripts/training/train_spectrum.py WEIGHTS`` needs PyTorch, and about ten minutes.
"""

import argparse
from pathlib import Path

import numpy as np
import scenes
import torch
from correlated import correlate
from examples import exposed, photon_noise
from scenes import SIZE, between
from scipy import ndimage
from torch import nn

from napari_restore._denoiser import spectrum
from napari_restore._noise.variance import variance_line

SEED, SCENES, EXAMPLES = 2, 900, 40_000
WIDTH, EPOCHS, BATCH, RATE = 160, 60, 256, 2e-3
#: The loss aims at this quantile. Too high a level costs detail, and too low a one only leaves some noise.
QUANTILE = 0.42


def texture(random):
    """Fine detail all over, as in tissue, land or a rough surface. It is from 0 to about 1."""
    kind = random.random()
    if kind < 0.5:
        made = ndimage.gaussian_filter(random.normal(size=(SIZE, SIZE)), between(random, 0.6, 3))
    else:
        made = ndimage.gaussian_filter(scenes.field(random), between(random, 0.2, 1))
    made /= made.std()
    if random.random() < 0.3:
        made = np.tanh(between(random, 0.5, 4) * (made - random.uniform(-1, 1)))
    return (made - made.min()) / np.ptp(made)


def scene(random, bank):
    """Also whether it has texture all over."""
    light = np.rot90(bank[random.integers(len(bank))], random.integers(4))
    if random.random() < 0.2:  # Coarse pixels, as in one colour of a mosaic.
        light = np.block([[bank[k][::2, ::2] for k in random.integers(len(bank), size=2)] for _ in range(2)])
    if textured := random.random() < 0.22:
        light = light * random.choice([0, 1, 1]) + between(random, 0.1, 1) * texture(random)
    return light[np.newaxis].astype(np.float32), textured


def example(random, bank):
    """The perceptron's input and the logarithms that it should give, or None."""
    (light, textured), photons = scene(random, bank), random.random() < 0.7
    light = exposed(random, light * (between(random, 1, 30) if textured else 1), photons).clip(0)
    if photons:
        light, noise = photon_noise(random, light)
    else:
        noise = random.standard_normal(light.shape, np.float32)
    variance, power = light if photons else np.ones(1), np.ones((3, 3))
    if random.random() < (0.15 if textured else 0.45):
        light, noise, power = correlate(random, light, noise, most_white=0.04)
    step = np.sqrt(np.median(variance)) * between(random, 0.03, 1) * (random.random() < 0.5)
    image = np.rint((light + noise) / step) * step if step else light + noise
    edge = random.choice([48, 64, 96, 128, SIZE, SIZE, SIZE])
    image, variance = image[:, :edge, :edge], np.broadcast_to(variance, light.shape)[:, :edge, :edge]
    image = (image - np.quantile(image, 0.005)).astype(np.float32)
    line = variance_line(image, np.ones(image.shape, bool))
    floor, gain = max(line.at(0), 0), line.gain
    if not line.typical > 0 or (found := spectrum.features(image, floor, gain, step)) is None:
        return None
    assumed = floor + gain * np.maximum(ndimage.uniform_filter(image, (1, 9, 9)), 0)
    assumed = np.maximum(assumed, 0.02 * assumed.mean())
    truth = power * np.median(variance / assumed) + step**2 / 12 / np.median(assumed)
    return found[0], np.log(np.maximum(truth, 0.003 * truth.mean()) / found[1]).ravel()


def examples():
    bank = scenes.bank(SCENES, SEED)
    made = filter(None, (example(np.random.default_rng([SEED, 2, k]), bank) for k in range(EXAMPLES)))
    return [torch.tensor(np.array(part), dtype=torch.float32) for part in zip(*made, strict=True)]


def fit(inputs, targets):
    torch.manual_seed(SEED)
    sizes = inputs.shape[1], WIDTH, WIDTH, WIDTH, targets.shape[1]
    layers = [nn.Linear(*sizes[k : k + 2]) for k in range(len(sizes) - 1)]
    network = nn.Sequential(*(part for layer in layers for part in (nn.ReLU(), layer)))[1:]
    optimiser = torch.optim.AdamW(network.parameters(), RATE, weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, EPOCHS * (len(inputs) // BATCH))
    for _ in range(EPOCHS):
        for batch in torch.randperm(len(inputs)).split(BATCH)[: len(inputs) // BATCH]:
            missed = targets[batch] - network(inputs[batch])
            loss = torch.maximum(QUANTILE * missed, (QUANTILE - 1) * missed).mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
    return layers


def export(layers, path):
    arrays = {
        f"{name}{k}": value.detach().numpy().astype(np.float16)
        for k, layer in enumerate(layers)
        for name, value in layer.named_parameters()
    }
    np.savez_compressed(path, **arrays)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weights", type=Path)
    export(fit(*examples()), parser.parse_args().weights)
