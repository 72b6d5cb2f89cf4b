"""What a user can ask of registration."""

from dataclasses import dataclass

from ..._core.declarations import Declaration, Mode, Modes, Product
from ..._core.settings import option
from ..common.options import MotionOptions


@dataclass(frozen=True, kw_only=True)
class Options(MotionOptions):
    register_channel: int | None = option(
        "Measure in channel",
        "The channel in which motion is measured, counted from 0. By default, all.",
        int,
        low=0,
        wanted="the number of a channel, counted from 0, or None",
    )

    @property
    def is_asked(self) -> bool:
        return self.register is not None or self.register_channel is not None

    def check(self) -> None:
        if self.register is None:
            raise ValueError('register_channel says where motion is measured. Pass register="auto" too.')


_MODELS = {
    "auto": "Automatic",
    "translation": "Shift",
    "rigid": "Shift and turn",
    "flow": "Smooth deformation",
}

DECLARATION = Declaration(
    options=Options,
    switch="register",
    verb="registered",
    moves_frames=True,
    products=(Product("drift", "curves", "shifts of the frames"), Product("shifts", "numbers", "shifts")),
    fault="motion",
    title="Correct motion",
    group="Light and position",
    needs="frames",
    help="Bring each frame, volume, section or date onto the first.",
    controls=(
        Modes(
            "Motion",
            "A smooth deformation also removes the specimen's own changes of shape.",
            tuple(Mode(words, model, {"register": model}) for model, words in _MODELS.items()),
        ),
        "register_channel",
    ),
    panel_words={
        'register="flow"': "Smooth deformation",
        'register="translation"': "Shift",
        'register="rigid"': "Shift and turn",
    },
)
