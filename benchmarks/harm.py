"""How many pixels of a good image are changed, by the sensor that made it."""

import numpy as np

import napari_restore as nr
from tests.sensors import SENSORS, exposures

from .common import table
from .peers import outlier_rule


def rule_at_five_sigma(image):
    values = image.astype(float)
    return outlier_rule(values, 5 * max(1.48 * np.median(np.abs(np.diff(values))) / 2**0.5, 1))


def report():
    calls, rows = (lambda image: nr.restore(image).image, rule_at_five_sigma), []
    for sensor, (least, most) in SENSORS.items():
        shares = np.array(
            [[np.mean(call(image) != image) for call in calls] for image, _ in exposures(sensor, 24)]
        )
        figures = (f"{100 * each.mean():.4f}, {100 * each.max():.3f}" for each in shares.T)
        rows.append([sensor.__name__, f"{least:g} to {most:g}", *figures])
    return table(["sensor", "photons", "ours", "ImageJ's rule"], rows)
