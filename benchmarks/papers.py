"""Our default settings beside the papers' tables, on a folder of their test images."""

import imageio.v3 as iio
import numpy as np
from skimage.color import rgb2ycbcr

import napari_restore as nr

from .common import psnr, table
from .published import TABLES


def find(folder, description):
    """A file whose name starts with the image's, and that has its size and colours."""
    name, size, *colour = description.split()
    for path in sorted(folder.iterdir()):
        if path.name.lower().startswith(name):
            image = iio.imread(path)
            if image.shape[:2] == (int(size),) * 2 and (image.ndim == 3) == bool(colour):
                return rgb2ycbcr(image[..., :3])[..., 0].round().astype(np.uint8) if colour else image
    return None


def damage(clean, kind, level, text):
    """The damaged image, and what the paper's solver is told."""
    if kind in ("missing", "text"):
        mask = text < 128 if kind == "text" else nr.degrade(clean, missing=level)[1]
        return np.where(mask, 0.0, clean), {"noise": "none", "mask": mask}
    if kind.endswith("blur"):
        psf = nr.psf.uniform(level) if kind == "uniform_blur" else nr.psf.gaussian(level)
        told = {"noise": "none", "psf": psf, "sigma": 0.5}
        return nr.degrade(clean.astype(float), psf=psf, gaussian=0.5)[0], told
    if kind == "gaussian_salt_pepper":
        return nr.degrade(clean, gaussian=10, salt_pepper=level)[0], {"noise": "salt_pepper", "sigma": 10}
    return nr.degrade(clean, **{kind: level})[0], {"noise": kind}


def report(folder):
    rows, text = [], find(folder, "textmask 256")
    for method, kind, levels, images in TABLES:
        for description, printed in images.items():
            clean = find(folder, description)
            if clean is None or (kind == "text" and text is None):
                continue
            ours = {method: [], "auto": []}
            for level in levels[: len(printed)]:
                image, told = damage(clean, kind, level, text)
                # The paper wraps the blur round the edges.
                inner = np.s_[12:-12, 12:-12] if "psf" in told else np.s_[:]
                for name, scores in ours.items():
                    options = told if name == method or told["noise"] == "none" else told | {"noise": "auto"}
                    restored = nr.restore(image, name, **options).image
                    scores.append(
                        psnr(clean[inner], restored[inner], clean.std() if method == "l0tv" else 255)
                    )
            cells = [" ".join(f"{value:.1f}" for value in values) for values in (printed, *ours.values())]
            shown = " ".join(f"{level:g}" for level in levels[: len(printed)] if level)
            rows.append([method, kind.replace("_", " "), description, shown, *cells])
    if not rows:
        raise SystemExit(f"{folder} holds none of the images named in benchmarks/published.py.")
    return table(["method", "damage", "image", "levels", "paper", "ours", "auto"], rows)
