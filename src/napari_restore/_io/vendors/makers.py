"""What the readers of the microscope makers' formats share."""

import math
from dataclasses import replace
from typing import Any

from ..._core.optics import Optics
from ..._core.types import Array
from ..lazy import Reordered
from ..picture import RGB, Metadata, Picture, check_size


def red_first(pixels: Array) -> Array:
    """Colour that is stored as BGR or BGRA along the last axis. Anything else stays as it is."""
    return pixels[..., [2, 1, 0, 3][: pixels.shape[-1]]] if pixels.shape[-1] in (3, 4) else pixels


def picture(pixels: Array, axes: str, maker: str, in_memory: int, **facts: Any) -> Picture:
    """The image without its axes of length 1. A scan along x and z or time has that axis for its rows."""
    check_size(pixels.shape)
    sizes = dict(zip(axes, pixels.shape, strict=True))
    metadata = Metadata(
        axes, roles=(*RGB, "alpha")[: sizes["S"]] if sizes.get("S") in (3, 4) else (), **facts
    )
    kept = [k for k, axis in enumerate(axes) if pixels.shape[k] > 1 or axis == "X"]
    axes = "".join(axes[k] for k in kept)
    rows = next((axis for axis in axes[::-1] if axis not in "XCS"), None)
    if "Y" not in axes and rows:
        steps = {"Y" if axis == rows else axis: step for axis, step in metadata.steps.items() if axis != "Y"}
        note = f"It has no y, so its axis {rows} is taken for the rows."
        optics = metadata.optics or Optics.unknown()
        scan: dict[str, Any] = (
            {"is_section": True} if rows == "Z" else {"kind": None, "unmodelled": "a line scan"}
        )
        axes = axes.replace(rows, "Y", 1)
        metadata = replace(
            metadata, steps=steps, optics=replace(optics, **scan), notes=(*metadata.notes, note)
        )
    pixels = Reordered(pixels, kept)
    small = math.prod(pixels.shape) * pixels.dtype.itemsize <= in_memory
    return Picture(
        pixels[...] if small else pixels, replace(metadata, axes=axes, extras=(f"other {maker} metadata",))
    )
