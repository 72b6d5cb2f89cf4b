"""The date of the plane on screen, as the label of its slider."""

import re
from typing import Any

from .origin import KEY, Origin

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def is_date(label: str) -> bool:
    return bool(_DATE.match(label))


def show_date(viewer: Any) -> None:
    """Label the slider by the topmost layer that has dates."""
    dims, labels = viewer.dims, ["t" if is_date(each) else each for each in viewer.dims.axis_labels]
    for layer in viewer.layers:
        origin = layer.metadata.get(KEY)
        if (
            isinstance(origin, Origin)
            and (dates := origin.metadata.dates)
            and len(origin.pixels.shape) >= layer.ndim
        ):
            axis = origin.metadata.axes.index("T")
            if 0 <= (plane := round(layer.world_to_data(dims.point)[axis])) < len(dates):
                labels[axis + dims.ndim - layer.ndim] = dates[plane]
    dims.axis_labels = tuple(labels)
