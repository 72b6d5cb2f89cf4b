"""How an operation declares what a user can ask of it, and the options that describe the image itself.

Nothing here loads NumPy on import, which keeps --help quick.
"""

import contextlib
import math
import numbers
from dataclasses import dataclass
from typing import Any

from .settings import Setting, Settings, describe, is_number, option, setting


@dataclass(frozen=True)
class Declaration:
    """What the recipe, the command and the panel know of an operation."""

    #: Its fields are keywords of `restore`, keys of the recipe, flags and controls.
    options: type[Settings] = Settings
    #: The words on its tick in the panel, and the tooltip. Without a title it has no tick.
    title: str = ""
    help: str = ""
    #: The option that the tick sets. Published solvers take it only if they list it, and signals never.
    switch: str | None = None
    #: What it does to every pixel, as in "denoised". It is empty if it only replaces defects.
    verb: str = ""

    @property
    def settings(self) -> tuple[Setting, ...]:
        return describe(self.options)

    @property
    def switch_setting(self) -> Setting:
        return next(item for item in self.settings if item.name == self.switch)

    @property
    def switched_on(self) -> Any:
        """The value that the tick gives its option: the first of its words, or True."""
        return (*self.switch_setting.words, True)[0]

    @property
    def as_keyword(self) -> str:
        value = self.switched_on
        return f"{self.switch}=True" if value is True else f'{self.switch}="{value}"'

    @property
    def as_flag(self) -> str:
        flag, value = self.switch_setting.flag, self.switched_on
        return flag if value is True else f"{flag} {value}"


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
    problem = f"value_range must be two finite numbers, black then a higher white, not {value_range!r}."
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


def _check_axis(axis: Any) -> Any:
    """Whether it suits the image is checked with the image."""
    return int(axis) if is_number(axis) and isinstance(axis, numbers.Integral) else axis


@dataclass(frozen=True, kw_only=True)
class ImageOptions(Settings):
    dtype: str | None = option(
        "Result's type",
        "The result's type, such as float32. By default, the input's.",
        _check_dtype,
        kind=str,
    )
    nodata: float | None = option(
        "Nodata value", "The value that is not data. By default, the file's.", check_nodata, metavar="N"
    )
    value_range: tuple[float, float] | None = option(
        "Range", "The sensor's black and white.", check_range, kind=range
    )
    channel_axis: int | None = option(
        "Channel axis", "The axis of the channels. By default, the file's.", _check_axis, kind=int
    )
    tile_size: int | None = setting(None, "Tile size", "A tile's edge in pixels, without its halo.", 8, 2**24)
