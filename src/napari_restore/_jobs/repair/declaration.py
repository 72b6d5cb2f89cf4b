"""What a user can ask of the search for defects."""

from dataclasses import dataclass

from ..._core.declarations import FRAMES, Declaration, InputArray, Mode, Modes
from ..._core.settings import setting
from ..common.options import DarkOptions, ImpulseOptions


@dataclass(frozen=True, kw_only=True)
class Options(DarkOptions, ImpulseOptions):
    repeats: bool = setting(False, "Repeats", "The planes are exposures of one still scene.")


DECLARATION = Declaration(
    options=Options,
    switch="repeats",
    changes_every_pixel=False,
    inputs=(InputArray("dark", FRAMES, "Dark frames", "Dark or flat frames from the same camera."),),
    fault="impulses",
    title="Hot pixels and impulses",
    help="Repair single wrong pixels, and leave the rest.",
    controls=(
        "noise",
        Modes(
            "Detect from",
            "Dark frames show a camera's bad pixels. Repeats show zingers.",
            (
                Mode("The image alone", None),
                Mode("Dark frames", "darks", shows=("dark",)),
                Mode("Repeats of one scene", "repeats", {"repeats": True}),
            ),
        ),
    ),
    unticked={"noise": "none"},
    panel_words={
        r'name it with noise="\w+"': "choose it under Kind",
        'pass noise="none"': 'untick "Hot pixels and impulses"',
    },
)
