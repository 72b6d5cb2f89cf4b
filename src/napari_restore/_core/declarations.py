"""How a job declares itself. Its flags, controls, pickers, result layers and side files follow from that.

Nothing here loads NumPy on import, which keeps --help quick.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Final, Literal

from .choices import Subject
from .settings import Setting, describe

#: What a recipe holds in place of frames, which travel beside it.
FRAMES: Final = "frames"


@dataclass(frozen=True, kw_only=True)
class JobOptions:
    """All that a job is told. Each field is filled from the recipe's field of that name."""

    #: The settings of the method, such as `Auto`'s.
    method: Any = None
    #: A letter for each of the image's axes, if they are named.
    axes: str | None = None

    @property
    def plane_word(self) -> str:
        """What the planes of a stack are called: frames only if they are known to run in time."""
        return "frame" if "T" in (self.axes or "") and "Z" not in (self.axes or "") else "plane"

    @property
    def is_automatic(self) -> bool:
        """Whether the method is our own, and not a published solver."""
        return bool(getattr(self.method, "_is_automatic", False))

    @property
    def is_asked(self) -> bool | None:
        """Whether the user has asked for the job. None leaves that to `Declaration.switch`."""
        return None

    @property
    def light(self) -> Literal["kept", "shifted", "rescaled", "moved"]:
        """What the job does to the sum of the values, which says whether that is worth checking."""
        return "kept"

    def check(self) -> None:
        """Refuse options that do not go together."""


@dataclass(frozen=True)
class InputArray:
    """An array that a job takes beside the image. Its name is a keyword of `restore`, and a flag."""

    name: str
    #: A mask lies on the image's grid, bands too but in any number, and frames come from the same camera.
    #: Sets are a list of such frames, one for each channel.
    kind: Literal["mask", "bands", "frames", "sets"]
    label: str
    #: The tooltip, and the flag's help if it has no option of the same name.
    help: str
    flag_help: str = ""
    #: The recipe's field that is true if it was given. Without one, the option of its name says "frames".
    noted_in: str = ""
    #: The options that say how it is read.
    options: tuple[str, ...] = ()

    @property
    def note(self) -> tuple[str, Any]:
        """The recipe's field and value that say that it was given."""
        return (self.noted_in, True) if self.noted_in else (self.name, FRAMES)


@dataclass(frozen=True)
class Product:
    """Something that a job finds beside the image. Its name is an attribute of `Result`."""

    name: str
    #: Planes are layers, image files and pictures. Curves are plots and CSV files. A difference is the image
    #: less the result, as a layer, and the job gives only its size. Numbers are only for programs. An
    #: image has the input's shape, and is made on demand by `Job.steps_showing`. So is a mask, which has no
    #: channels.
    kind: Literal["planes", "curves", "difference", "numbers", "image", "mask"]
    label: str


@dataclass(frozen=True)
class Mode:
    """One entry of the list under a job's tick."""

    words: str
    value: str | None
    keywords: Mapping[str, Any] = field(default_factory=dict)
    #: The options and inputs that show only with it. What is typed there outranks its `keywords`.
    shows: tuple[str, ...] = ()


@dataclass(frozen=True)
class Modes:
    label: str
    help: str
    choices: tuple[Mode, ...]


@dataclass(frozen=True, kw_only=True)
class Declaration:
    #: Its fields are keywords of `restore`, keys of the recipe and flags.
    options: type[JobOptions]
    #: The option that asks for it. Published solvers take it only if they list it, and signals never.
    switch: str | None = None
    #: The job that brings it along, if it must run at another place than that one.
    part_of: str = ""
    #: What it does, as in "denoised".
    verb: str = ""
    #: A job that only replaces defects runs even if it is not asked for, as the noise model may find some.
    changes_every_pixel: bool = True
    removes_noise: bool = False
    sharpens: bool = False
    #: Whether it has a `Job.move_alike`.
    moves_frames: bool = False
    inputs: tuple[InputArray, ...] = ()
    products: tuple[Product, ...] = ()
    #: While it is asked for, these replace other options that are at their defaults.
    defaults: Mapping[str, Any] = field(default_factory=dict)
    #: If it takes complex values, as their intensity, the keywords that then hold.
    on_complex: Mapping[str, Any] | None = None
    #: What the diagnosis calls the fault that it cures, and the subjects that cannot have that fault.
    fault: str = ""
    never_in: tuple[Subject, ...] = ()
    #: If deconvolution would magnify that fault, how to ask for this job too.
    before_deconvolution: str = ""
    #: The keywords of a run on a tiny image that compiles its kernels.
    example: Mapping[str, Any] = field(default_factory=dict)
    #: The help of a command that only saves its planes, if it has one.
    command: str = ""

    #: The words on its tick in the panel, and the tooltip. Without a title it has no tick.
    title: str = ""
    help: str = ""
    #: The heading that it stands under, in the panel and in the command's help.
    group: Literal["Faults and gaps", "Noise and blur", "Light and position"] = "Faults and gaps"
    #: What an image must have several of, for the panel to offer it.
    needs: Literal["frames", "channels"] | None = None
    #: What stands under the tick, in order: modes, and the names of options, inputs and settings.
    controls: tuple[str | Modes, ...] = ()
    #: If it is ticked from the start, the keywords that stand for unticking it.
    unticked: Mapping[str, Any] = field(default_factory=dict)
    #: For each pattern in its messages that names a keyword, the panel's words.
    panel_words: Mapping[str, str] = field(default_factory=dict)

    @property
    def settings(self) -> dict[str, Setting]:
        return {item.name: item for item in describe(self.options)}

    @property
    def switched_on(self) -> Any:
        """The value that the tick gives its switch: the first of its words, or True."""
        return (*self.settings[self.switch or ""].words, True)[0]

    @property
    def is_switched_by_tick(self) -> bool:
        """Whether ticking it sets its switch, which some solvers do not take."""
        return bool(self.switch and not self.unticked)

    def suits(self, subject: Subject | None, has_frames: bool, has_channels: bool) -> bool:
        """Whether it is of use for such an image. One that is on no map is taken for a specimen."""
        has = {"frames": has_frames, "channels": has_channels, None: True}
        return has[self.needs] and (subject or "specimen") not in self.never_in

    def is_asked(self, options: JobOptions) -> bool:
        if options.is_asked is not None or not self.switch:
            return bool(options.is_asked)
        return bool(getattr(options, self.switch) != self.settings[self.switch].default)
