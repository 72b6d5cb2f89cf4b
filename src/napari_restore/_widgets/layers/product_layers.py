"""The planes that a run estimated, such as a flat field, as layers that can be saved and used again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from ..._core.types import Array
from ..._io import derived
from ..._io.picture import Metadata
from . import origin as origins
from . import results
from .origin import Origin
from .sources import Source


def _channels(planes: Array, source: Source) -> list[Origin]:
    if planes.ndim == 2:
        return [Origin(planes, Metadata("YX"))]
    planes = planes if planes.shape[1:] == source.layout.plane_shape else np.moveaxis(planes, -1, 0)
    whole = Origin(planes, Metadata("CYX"))
    return list(map(whole.channel, range(len(planes))))


def add(viewer: Any, run: results.Lineage, source: Source, products: Mapping[str, Array]) -> None:
    """Add a hidden layer under the image for each channel of each of the `products`, by its label."""
    axes, place = list(source.parts[0].layout.plane_axes), viewer.layers.index(source.layer)
    placing = {name: np.asarray(getattr(source.layer, name))[axes] for name in ("scale", "translate")}
    with results.arranging():
        selected = list(viewer.layers.selection)
        for name, planes in products.items():
            for number, origin in enumerate(channels := _channels(planes, source)):
                owner = source.layers[min(number, len(source.layers) - 1)].name
                label = f"{owner} {name}" + (f" {number}" if len(channels) > len(source.layers) else "")
                units = [source.layer.units[axis] for axis in axes]
                layer = Image(
                    origin.pixels,
                    name=label,
                    visible=False,
                    metadata={origins.KEY: origin},
                    units=units,
                    **placing,
                )
                viewer.layers.insert(place, layer)
                run.add_side(layer)
                place += 1
        viewer.layers.selection = selected


def add_image(
    viewer: Any, run: results.Lineage, source: Source, box: tuple[slice, ...], label: str, image: Array
) -> None:
    """Add a hidden layer for each channel of a lazy `image` of the source's shape, with that one's looks."""
    axis, image = source.joining_axis, image[box]
    with results.arranging():
        selected = list(viewer.layers.selection)
        for part, pixels in zip(
            source.parts, [image] if axis is None else np.moveaxis(image, axis, 0), strict=True
        ):
            looks = part.look(covering=len(source.parts) == 1) | part.placing(source.of_part(box))
            if looks["rgb"]:  # napari shows colours in floats only from 0 to 1.
                pixels = pixels.clip(0, looks["contrast_limits"][1]).astype(source.pixels.dtype)
            name, metadata = f"{part.layer.name} {label}", {"nodata": part.nodata}
            layer = Image(pixels, name=name, visible=False, multiscale=False, metadata=metadata, **looks)
            viewer.layers.insert(viewer.layers.index(part.layer) + 1, layer)
            run.add_side(layer)
        viewer.layers.selection = selected


def add_mask(viewer: Any, run: results.Lineage, source: Source, label: str, mask: Array) -> None:
    """Add a hidden layer for a `mask` of all channels. It can be painted in, saved, and used as a mask."""
    origin = run.results[0].metadata[origins.KEY]
    metadata = derived.without_axis(
        replace(origin.metadata.for_mask(), channel_names=()), origin.metadata.channel_axis
    )
    placing = source.placing()
    if (
        axis := source.parts[0].layout.channel_axis
    ) is not None and not source.layer.rgb:  # The bands lie on a slider.
        mask, metadata = np.expand_dims(np.asarray(mask), axis), replace(metadata, axes=origin.metadata.axes)
    own = Origin(mask, metadata, origin.layout, origin.files)
    layer = Labels(
        mask,
        name=f"{origin.files[0].name if origin.files else source.layer.name} {label}",
        visible=False,
        metadata={origins.KEY: own},
        **placing,
    )
    with results.arranging():
        selected = list(viewer.layers.selection)
        viewer.layers.append(layer)
        run.add_side(layer)
        viewer.layers.selection = selected
