"""What a user can ask of the filling of gaps."""

from dataclasses import dataclass
from typing import Literal

from ..._core.declarations import Declaration, InputArray, Mode, Modes
from ..._core.settings import option, setting
from ..common.options import GapOptions, SeriesOptions

#: The scan gaps of Landsat 7, the widest that users commonly meet, reach 14 pixels.
USUAL_GAP = 16
#: Offsets of a guide or a date by up to this many pixels are allowed for. Archives place their scenes to
#: about two.
MOST_OFFSET = 8


def _whole(bits: tuple[float, ...]) -> tuple[int, ...]:
    if any(bit % 1 for bit in bits):
        raise ValueError(f"mask_bits must list whole numbers, as in [3, 4], not {list(bits)}.")
    return tuple(map(int, bits))


@dataclass(frozen=True, kw_only=True)
class Options(GapOptions, SeriesOptions):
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
        tuple,
        wanted="a list of numbers, as in [3, 8, 9]",
        metavar="3,8,9",
    )
    mask_bits: tuple[int, ...] | None = option(
        "Mask bits",
        "Fill only where the mask has one of these bits set, counted from 0.",
        tuple,
        low=0,
        high=63,
        wanted="a list of bits, counted from 0, as in [3, 4]",
        convert=_whole,
        metavar="3,4",
    )
    mask_grow: int = setting(0, "Grow mask by", "Also fill this many pixels round the mask.", 0, 64)
    masked: bool = setting(False, "Masked", "A mask was used.")
    guided: bool = setting(False, "Guided", "A guide was used.")

    @property
    def takes_nodata(self) -> bool:
        return bool(self.max_gap or self.fill_holes)

    @property
    def is_asked(self) -> bool:
        return self.masked or self.takes_nodata or self.clouds

    def check(self) -> None:
        from ..._solvers.registry import solver_for

        if self.fill_holes == "all" and not self.is_automatic:
            name = solver_for(self.method).name
            raise ValueError(f"{name!r} cannot use other dates. Choose 'auto', or fill_holes=True.")


DECLARATION = Declaration(
    options=Options,
    verb="filled",
    changes_every_pixel=False,
    inputs=(
        InputArray(
            "mask",
            "mask",
            "Mask",
            "Pixels to fill: painted, drawn, or a class raster.",
            "An image that is nonzero where pixels are to be filled. Repeat it, or name a folder, to give "
            "each date its own. A word that is no file, such as QA_PIXEL, picks each scene's band of that "
            "name.",
            noted_in="masked",
            options=("mask_values", "mask_bits", "mask_grow"),
        ),
        InputArray(
            "guide",
            "bands",
            "Guide",
            "Another date or sensor. All bands of its file lend their structure.",
            "Another date or sensor, which lends its structure to gaps. It may be repeated.",
            noted_in="guided",
        ),
    ),
    fault="nodata",
    example={"masked": True},
    title="Fill gaps",
    help="Fill nodata, or what a mask marks.",
    controls=(
        Modes(
            "Nodata",
            "Holes of any size can be filled. The collar round a scene stays, unless other dates have data "
            "there.",
            (
                Mode("Gaps and holes", "holes", {"max_gap": USUAL_GAP, "fill_holes": True}, ("max_gap",)),
                Mode(
                    "All, from other dates", "all", {"max_gap": USUAL_GAP, "fill_holes": "all"}, ("max_gap",)
                ),
                Mode("Narrow gaps", "gaps", {"max_gap": USUAL_GAP}, ("max_gap",)),
                Mode("Leave it", None),
            ),
        ),
        "mask",
        "guide",
    ),
    panel_words={'fill_holes="all"': 'Under Nodata, "All, from other dates"'},
)
