"""What a user can ask of the filling of gaps."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from ..._core.options import Declaration
from ..._core.settings import Settings, option, setting


def _check_numbers(name: str, allowed: range | None, values: Any) -> tuple[float, ...]:
    import numpy as np

    listed = np.ravel(sorted(values) if isinstance(values, set | frozenset) else values)
    if not len(listed) or listed.dtype.kind not in "iuf" or (allowed and not set(listed) <= set(allowed)):
        wanted = "bits, counted from 0, as in [3, 4]" if allowed else "numbers, as in [3, 8, 9]"
        raise ValueError(f"{name} must list {wanted}, not {values!r}.")
    return tuple(listed.astype(int if allowed else listed.dtype).tolist())


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    max_gap: int = setting(0, "Gaps up to", "Fill nodata in gaps up to this many pixels wide.", 0, 256)
    fill_holes: bool | Literal["all"] = setting(
        False,
        "Fill holes",
        "Fill all nodata that is not joined to the image's edge. Followed by the word all: also fill "
        "whatever another date or band has data for.",
        words=("all",),
    )
    mask_values: tuple[float, ...] | None = option(
        "Mask values",
        "Fill only where the mask holds one of these values.",
        partial(_check_numbers, "mask_values", None),
        kind=tuple,
        metavar="3,8,9",
    )
    mask_bits: tuple[int, ...] | None = option(
        "Mask bits",
        "Fill only where the mask has one of these bits set, counted from 0.",
        partial(_check_numbers, "mask_bits", range(64)),
        kind=tuple,
        metavar="3,4",
    )
    mask_grow: int = setting(0, "Grow mask by", "Also fill this many pixels round the mask.", 0, 64)


DECLARATION = Declaration(Options, "Fill gaps", "Fill nodata, or what a mask marks.")
