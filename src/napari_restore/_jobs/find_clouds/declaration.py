"""What a user can ask of the search for clouds."""

from dataclasses import dataclass

from ..._core.declarations import Declaration, Product
from ..._core.settings import setting
from ..common.options import SeriesOptions


@dataclass(frozen=True, kw_only=True)
class Options(SeriesOptions):
    clouds: bool = setting(
        False, "Clouds", "Find clouds, haze and shadows by the other dates, and fill them."
    )


DECLARATION = Declaration(
    options=Options,
    switch="clouds",
    changes_every_pixel=False,
    products=(Product("cloud_mask", "mask", "clouds"),),
    fault="clouds",
    never_in=("specimen",),
    title="Find clouds",
    needs="frames",
    help="Find clouds, haze and shadows by the other dates, and fill them.",
    panel_words={"Pass clouds=True": 'Tick "Find clouds"'},
)
