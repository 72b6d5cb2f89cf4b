"""What a user can ask of the search for defects."""

from dataclasses import dataclass

from ..._core.choices import Noise
from ..._core.options import Declaration
from ..._core.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    noise: Noise = setting("auto", "Kind", "The kind of impulses. By default it is detected.")
    repeats: bool = setting(False, "Repeats", "The planes are exposures of one still scene.")


DECLARATION = Declaration(
    Options, "Hot pixels and impulses", "Repair single wrong pixels, and leave the rest.", switch="repeats"
)
