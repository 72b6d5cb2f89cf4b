"""How often the self-test, which sees no clean image, picks the method that is truly best."""

import numpy as np
from scipy import ndimage
from skimage import data

import napari_restore as nr
from napari_restore._evaluate.trial import Trial
from napari_restore._simulate import samples as _samples
from napari_restore._tiling.schedule import finish

from .common import METHODS, psnr, table

DAMAGE = {"salt_pepper": (0.1, 0.5), "random_valued": (0.1, 0.4), "hot": (0.003, 0.01), "missing": (0.2, 0.6)}
STRENGTHS = 0.25, 0.5, 0.7, 0.85, 1.0


def scores(clean, kind, level):
    """Each method's self-test and true PSNR."""
    image, truth = nr.degrade(clean, **{kind: level})
    trial = Trial(image, nr.Recipe(), {"mask": truth} if kind == "missing" else {}, None, None)
    outcomes = [finish(trial.attempt(nr.Recipe(method=method))) for method in METHODS]
    return np.array([(outcome.figures["score"], psnr(clean, outcome.image)) for outcome in outcomes])


def strength_lost(clean, photons, width):
    """By how many dB the Strength that a sweep adopts is worse than the best."""
    random = np.random.default_rng(0)
    light = 2 + photons * (clean / clean.max())
    noise = ndimage.gaussian_filter(random.poisson(light) - light, width)
    recipes = [nr.Recipe(method=nr.Auto(strength=each), sigma="auto") for each in STRENGTHS]
    trial = Trial(light + noise, recipes[0], {}, None, None)
    outcomes = [finish(trial.attempt(recipe)) for recipe in recipes]
    truths = [psnr(light, outcome.image) for outcome in outcomes]
    return max(truths) - truths[np.argmax([outcome.figures["score"] for outcome in outcomes])]


def report():
    images = [data.camera(), data.coins(), data.brick(), data.grass()]
    images += [_samples.cells()[0], _samples.puncta(1)[0][0]]
    rows = []
    for kind, levels in DAMAGE.items():
        cases = [scores(image[60:260, 100:300], kind, level) for image in images for level in levels]
        row = [kind.replace("_", " ")]
        for first in 0, 1:  # Auto usually wins, so the harder question is who comes first without it.
            losses = np.array(
                [case[first:, 1].max() - case[first + case[first:, 0].argmax(), 1] for case in cases]
            )
            row += [f"{np.sum(losses == 0)} of {len(losses)}", f"{losses.mean():.2f}, {losses.max():.2f}"]
        rows.append(row)
    crops = [image[60:260, 100:300] for image in images]
    lost = [strength_lost(crop, *noise) for crop in crops for noise in ((10, 0), (200, 0), (30, 0.6))]
    found = f"{np.sum(np.equal(lost, 0))} of {len(lost)}", f"{np.mean(lost):.2f}, {max(lost):.2f}"
    rows.append(["photon noise, by Strength", *found, "", ""])
    return table(
        ["damage", "true winner", "dB lost (mean, worst)", "without auto", "dB lost (mean, worst)"], rows
    )
