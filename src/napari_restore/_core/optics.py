"""What is known of a microscope. It loads no NumPy, which keeps --help quick."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self, TypeAlias, get_args

from .settings import is_number, refuse_unknown
from .words import listing

Kind: TypeAlias = Literal["widefield", "confocal", "spinning_disk", "two_photon", "light_sheet"]
#: Each kind as it is written in a sentence.
KINDS = {kind: kind.replace("_", "-") for kind in get_args(Kind)}
WITH_PINHOLE = "confocal", "spinning_disk"
#: The laser's wavelength over the emitted one, where it is not known.
STOKES_RATIO = 0.93
#: The distance between a spinning disk's pinholes, in their diameters, where it is not known.
USUAL_SPACING = 5.0
#: What a user calls each value.
_WORDS = {
    "numerical_aperture": "the numerical aperture",
    "wavelength": "each channel's emission wavelength",
    "refractive_index": "the immersion's refractive index",
    "voxel_size": "the voxel size",
    "kind": "the kind of microscope, such as widefield or confocal",
    "pinhole": "the pinhole's size",
    "excitation": "the laser's wavelength",
    "sheet_thickness": "the light sheet's thickness",
}
_BY_CHANNEL = "wavelength", "excitation", "pinhole"


def _positive(name: str, value: Any, several: bool) -> Any:
    """One plain float, or if there may be `several` a tuple of them."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if several and isinstance(value, Sequence) and not isinstance(value, str) and len(value):
        return tuple(None if each is None else _positive(name, each, False) for each in value)
    if not is_number(value) or not 0 < value < math.inf:
        raise ValueError(
            f"{name} must be a positive number{', or several' if several else ''}, not {value!r}."
        )
    return float(value)


@dataclasses.dataclass(frozen=True)
class Optics:
    """A microscope, to pass to `restore` as its `psf`.

    The PSF is made to fit the image, by the model of Gibson and Lanni. Its spherical aberration is estimated
    from a z-stack, unless `sample_index` and `depth` are given. All lengths share one unit, which for files
    and layers is the micrometre. With a file or a layer, a value that is None is taken from its metadata.

    Parameters
    ----------
    numerical_aperture : float
        The objective's.
    wavelength : float or sequence of float
        That of the emitted light in a vacuum: one for all channels, or one for each.
    refractive_index : float
        That of the immersion medium: 1 for air, 1.33 for water, 1.515 for oil.
    voxel_size : float or sequence of float
        One number or (y, x) deconvolves each plane by itself, and (z, y, x) a z-stack as a whole.
    kind : {"widefield", "confocal", "spinning_disk", "two_photon", "light_sheet"}
        The kind of microscope. For any other, measure the PSF with `psf.from_beads`.
    excitation : float or sequence of float, optional
        The laser's wavelength. A two-photon microscope needs it, and no `wavelength`. Otherwise it is by
        default 0.93 of the emitted one.
    pinhole : float or sequence of float
        The diameter of a confocal's or a spinning disk's, in Airy units.
    pinhole_spacing : float, optional
        The distance between a spinning disk's pinholes, in their diameters. By default it is 5, as in
        Yokogawa's CSU-X1. The CSU-W1 has 10.
    sheet_thickness : float, optional
        A light sheet's full width at half its height.
    sample_index : float, optional
        The refractive index of the specimen.
    depth : float, optional
        How far the specimen lies under the coverslip, if later planes lie deeper in it. It is negative if
        they run towards the lens.

    References
    ----------
    Gibson and Lanni, "Experimental Test of an Analytical Model of Aberration in an Oil-Immersion Objective
    Lens Used in Three-Dimensional Light Microscopy".

    Examples
    --------
    >>> import napari_restore as nr
    >>> optics = nr.Optics(1.4, [0.46, 0.67], 1.515, (0.2, 0.065, 0.065))
    >>> optics.of_channel(1).wavelength
    0.67
    """

    numerical_aperture: Any
    wavelength: Any
    refractive_index: Any
    voxel_size: Any
    _: dataclasses.KW_ONLY
    kind: Kind | None = "widefield"
    excitation: Any = None
    pinhole: Any = 1.0
    sample_index: float | None = None
    depth: float | None = None
    pinhole_spacing: float | None = None
    sheet_thickness: Any = None
    # The rest is what a file says.
    #: A kind of image for which there is no model, such as "STED".
    unmodelled: str | None = None
    #: For each channel of transmitted light, which is left as it is, its name. The others have None.
    transmitted: tuple[str | None, ...] | None = None
    #: Whether the rows run along z, as in an x-z scan.
    is_section: bool | None = None
    #: The values that came from a file, which another file's outrank.
    from_file: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in (
            "numerical_aperture",
            "refractive_index",
            "sample_index",
            "voxel_size",
            "pinhole_spacing",
            "sheet_thickness",
            *_BY_CHANNEL,
        ):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _positive(name, value, name in ("voxel_size", *_BY_CHANNEL)))
        object.__setattr__(self, "from_file", tuple(self.from_file))
        names = tuple(self.transmitted or ())
        object.__setattr__(self, "transmitted", names if any(names) else None)
        refuse_unknown(filter(None, [self.kind]), KINDS, "kind of microscope")
        refuse_unknown(self.from_file, vars(self), "value of the optics")
        if (voxel := self.voxel_size) is not None:
            voxel = voxel if isinstance(voxel, tuple) else (voxel,)
            if len(voxel) > 3 or None in voxel:
                raise ValueError(
                    f"voxel_size must be one positive number, (y, x) or (z, y, x), not {voxel!r}."
                )
            object.__setattr__(self, "voxel_size", voxel * 2 if len(voxel) == 1 else voxel)
        if self.depth is not None:
            if not (is_number(self.depth) and math.isfinite(self.depth)):
                raise ValueError(f"depth must be a number, not {self.depth!r}.")
            if self.sample_index is None:
                raise ValueError("depth needs the sample_index too, such as 1.33 for a specimen in water.")
            object.__setattr__(self, "depth", float(self.depth))
        aperture, index = self.numerical_aperture, self.refractive_index
        if aperture and index and not aperture < index < 4:
            raise ValueError(
                f"The numerical aperture {aperture} must lie between 0 and the refractive index {index}. "
                "That is 1 for air, 1.33 for water and 1.515 for oil."
            )

    @classmethod
    def unknown(cls, **known: Any) -> Self:
        """With None for all but what is `known`."""
        refuse_unknown(known, (field.name for field in dataclasses.fields(cls)), "value of the optics")
        values: dict[str, Any] = dict.fromkeys(_WORDS) | known
        return cls(**values)

    def stored(self) -> dict[str, Any]:
        """As a recipe or a file's metadata holds it."""
        return {"optics": {name: value for name, value in vars(self).items() if value not in (None, ())}}

    @property
    def channels(self) -> int | None:
        """How many channels it has values for, or None if they hold for any number."""
        values = (getattr(self, name) for name in (*_BY_CHANNEL, "transmitted"))
        counts = {len(value) for value in values if isinstance(value, tuple)} - {1}
        if len(counts) > 1:
            raise ValueError(
                "The optics list different numbers of channels. Give each one value, or one for all."
            )
        return counts.pop() if counts else None

    @property
    def focused_wavelength(self) -> Any:
        """That of the light whose focus sets the size of the PSF."""
        return self.excitation if self.kind == "two_photon" else self.wavelength

    def in_words(self) -> str:
        """As a paper would have them. Lengths may be in any unit, which the wavelength gives away."""
        import numpy as np

        known = [each for each in np.ravel(self.focused_wavelength) if each]
        if not (
            known and self.kind and self.voxel_size and self.numerical_aperture and self.refractive_index
        ):
            return "the optics of the file"
        to_nanometres = 1000.0 ** np.round(np.log10(500 / known[0]) / 3)
        wavelengths = listing(f"{each * to_nanometres:.4g}" for each in known)
        voxel = " x ".join(f"{each * to_nanometres:.4g}" for each in self.voxel_size)
        parts = [
            f"a numerical aperture of {self.numerical_aperture:g}",
            f"an immersion index of {self.refractive_index:g}",
        ]
        if self.kind in WITH_PINHOLE and self.pinhole:
            parts.append(
                f"a pinhole of {listing(f'{each:g}' for each in np.ravel(self.pinhole) if each)} Airy unit(s)"
            )
        if self.kind == "spinning_disk":
            parts.append(f"{self.pinhole_spacing or USUAL_SPACING:g} diameters between pinholes")
        if self.kind == "light_sheet" and self.sheet_thickness:
            parts.append(f"a sheet of {self.sheet_thickness * to_nanometres:.4g} nm")
        parts.append(f"{'excitation' if self.kind == 'two_photon' else 'emission'} at {wavelengths} nm")
        parts.append(f"pixels of {voxel} nm in z and x" if self.is_section else f"voxels of {voxel} nm")
        return f"a {KINDS[self.kind]} microscope with {listing(parts)}"

    def of_channels(self, chosen: Sequence[int | None]) -> Self:
        """With the values of the `chosen` channels. A None is one that is not known."""
        lists = {
            name: value
            for name in (*_BY_CHANNEL, "transmitted")
            if isinstance(value := getattr(self, name), tuple) and value[1:]
        }
        picked: dict[str, Any] = {
            name: tuple(None if k is None or k >= len(value) else value[k] for k in chosen)
            for name, value in lists.items()
        }
        return dataclasses.replace(self, **picked)

    def of_channel(self, channel: int) -> Self:
        one = vars(self.of_channels([channel]))
        return dataclasses.replace(
            self, **{name: one[name][0] for name in _BY_CHANNEL if isinstance(one[name], tuple)}
        )

    def is_transmitted(self, channel: int) -> bool:
        return bool(self.of_channels([channel]).transmitted)

    @property
    def missing(self) -> list[str]:
        """What must still be given before it makes a PSF, in words."""
        needed = {"numerical_aperture", "refractive_index", "voxel_size", "kind"}
        needed |= {"excitation" if self.kind == "two_photon" else "wavelength"}
        if self.kind in WITH_PINHOLE:
            needed.add("pinhole")
        if self.kind == "light_sheet":
            needed.add("sheet_thickness")
        channels = [self.of_channel(c) for c in range(self.channels or 1) if not self.is_transmitted(c)]
        return [
            words
            for name, words in _WORDS.items()
            if name in needed and any(getattr(c, name) is None for c in channels)
        ]

    def check_model(self) -> None:
        """Refuse an image that no model of ours describes."""
        if self.transmitted and all(self.transmitted):
            raise ValueError(
                f"{listing(filter(None, self.transmitted))} is transmitted light, and our PSFs are those of "
                "fluorescence. Give a measured PSF, or choose another channel."
            )
        if self.unmodelled and not self.kind:
            raise ValueError(
                f"The file says that this is {self.unmodelled}, for which there is no model of the PSF. "
                "Measure it from an image of beads, as in --psf beads:FILE."
            )

    def completed(self, other: "Optics") -> Self:
        """With what a file says in `other`, wherever this has no value or has that of another file."""
        names = [name for name, value in vars(self).items() if value is None or name in self.from_file]
        taken: Mapping[str, Any] = {name: getattr(other, name) for name in names}
        return dataclasses.replace(
            self, **taken, from_file=tuple(name for name in names if taken[name] is not None)
        )
