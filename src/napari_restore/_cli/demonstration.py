"""The demo: a damaged micrograph, restored in napari or on paper."""

import importlib.util
import itertools
import os
import sys
from pathlib import Path

from .._api.functions import diagnose
from .._api.run import Run
from .._evaluate.metrics import compare
from .._recipe.recipe import Recipe
from .._simulate import samples
from . import console


def can_open_window() -> bool:
    if sys.platform.startswith("linux") and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        console.say("There is no screen, so the demo saves a picture.")
        return False
    if not any(map(importlib.util.find_spec, ("PyQt6", "PySide6", "PyQt5"))):
        console.say("Qt is not installed, so the demo saves a picture. The 'all' extra brings it.")
        return False
    return True


def in_napari() -> None:
    import napari

    viewer = napari.Viewer(title="napari-restore")
    viewer.open_sample("napari-restore", "cells")
    _, panel = viewer.window.add_plugin_dock_widget("napari-restore", "Restore")
    panel.run()
    napari.run()


def on_paper(folder: Path | None, overwrite: bool) -> None:
    from matplotlib.figure import Figure

    if folder is None:
        names = (Path("napari-restore-demo" + (f"-{k}" if k > 1 else "")) for k in itertools.count(1))
        folder = next(name for name in names if not name.exists())
    path = folder / "before_after.png"
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another folder, or pass --overwrite.")
    folder.mkdir(parents=True, exist_ok=True)
    clean, damaged = samples.cells()
    restored, run = damaged.copy(), Run(damaged, Recipe())
    console.watch(run.write(restored, None), "Restoring")
    print(f"{diagnose(damaged)}\n{run.count:,} pixels repaired.")
    figure = Figure(figsize=(11, 5.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for axes, name, image in (left, "Before", damaged), (right, "After", restored):
        found = compare(clean, image)
        title = f"{name}: PSNR {found['psnr']:.1f} dB, SSIM {found['ssim']:.3f}, FSIM {found['fsim']:.3f}"
        axes.imshow(image, cmap="gray", vmin=clean.min(), vmax=clean.max(), interpolation="nearest")
        axes.set(title=title, xticks=[], yticks=[])
        print(f"{title} (range {found['data_range']:g})")
    figure.savefig(path, dpi=100)
    print(f"Saved {path}")
