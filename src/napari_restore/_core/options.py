"""The options that describe the image itself. Importing this loads no NumPy, so --help is quick."""

import contextlib
import math
import numbers
from dataclasses import dataclass
from typing import Any

from .settings import Settings, is_number, option, setting

_RANGE = "two finite numbers, black then a higher white"


def check_nodata(nodata: Any) -> float | None:
    """NaN and infinities are never data, so naming one is the same as naming none."""
    if nodata is None:
        return None
    if not is_number(nodata):
        raise TypeError(f"nodata must be one number, not {nodata!r}. To fill chosen pixels, pass a mask.")
    if isinstance(nodata, numbers.Integral):
        return int(nodata)
    return float(nodata) if math.isfinite(nodata) else None


def check_range(value_range: Any) -> tuple[float, float] | None:
    if value_range is None:
        return None
    problem = f"value_range must be {_RANGE}, not {value_range!r}."
    try:
        black, white = map(float, value_range)
    except (TypeError, ValueError):
        raise ValueError(problem) from None
    if not -math.inf < black < white < math.inf:
        raise ValueError(problem)
    return black, white


def _check_dtype(dtype: Any) -> str:
    import numpy as np

    with contextlib.suppress(TypeError):
        if (found := np.dtype(dtype)).kind in "iu" or found.name in ("float32", "float64"):
            return found.name
    raise ValueError(f"dtype must be 'float32', 'float64', a type of integers or None, not {dtype!r}.")


@dataclass(frozen=True, kw_only=True)
class ImageOptions(Settings):
    dtype: str | None = option(
        "Result's type",
        "The result's type, such as float32. By default, the input's.",
        object,
        convert=_check_dtype,
    )
    nodata: float | None = option(
        "Nodata value",
        "The value that is not data. By default, the file's.",
        object,
        convert=check_nodata,
        metavar="N",
    )
    value_range: tuple[float, float] | None = option(
        "Range", "The sensor's black and white.", range, wanted=_RANGE, convert=check_range
    )
    channel_axis: int | None = option(
        "Channel axis",
        "The axis of the channels. By default, the file's.",
        int,
        wanted="a whole number or None",
    )
    tile_size: int | None = setting(None, "Tile size", "A tile's edge in pixels, without its halo.", 8, 2**24)
