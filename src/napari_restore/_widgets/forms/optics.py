"""The controls for a microscope's optics. An empty box shows what the file says, and stands for that."""

from collections.abc import Sequence
from typing import Any

from ..._core.optics import WITH_PINHOLE, Optics
from . import controls

#: There are rows for this many channels.
_MOST_CHANNELS = 8


def _shown(value: Any, factor: float = 1.0) -> str:
    listed = value if isinstance(value, tuple) else (value,)
    return (
        "needed"
        if None in listed
        else " ".join(f"{factor * each:.4g}" for each in listed) + " (from the file)"
    )


class OpticsFields:
    def __init__(self) -> None:
        entry = controls.entry
        self.aperture = entry("NA", "The objective's numerical aperture.")
        self.index = entry("Immersion index", "1 for air, 1.33 for water, 1.515 for oil.")
        self.wavelengths = [
            entry("Emission (nm)", "The wavelength of the emitted light.") for _ in range(_MOST_CHANNELS)
        ]
        self.voxel = entry("Voxel (µm)", "One size, or z, y and x, with spaces between.")
        self.pinhole = entry("Pinhole (AU)", "Its diameter in Airy units.")
        self.spacing = entry("Pinhole spacing", "In their diameters: 5 in a CSU-X1, and 10 in a CSU-W1.", "5")
        self.laser = entry("Laser (nm)", "The wavelength of the two-photon laser.")
        self.sheet = entry("Sheet (µm)", "The light sheet's full width at half its height.", "needed")
        self.sample_index = entry("Specimen index", "The specimen's refractive index, such as 1.33.", "auto")
        self.depth = entry(
            "Depth (µm)", "Under the coverslip. By default the aberration is estimated.", "auto"
        )
        self.controls = (
            self.aperture,
            self.index,
            *self.wavelengths,
            self.voxel,
            self.pinhole,
            self.spacing,
            self.laser,
            self.sheet,
            self.sample_index,
            self.depth,
        )
        self._channels, self._described = 1, Optics.unknown()
        #: A loaded recipe's lasers, of which only a two-photon one has a control.
        self._excitation: Any = None

    def describe(self, described: Optics, names: Sequence[str], rows: controls.Rows) -> None:
        """Show what a file says, and a row for each of the channels with these `names`."""
        self._channels, self._described = len(names) if len(names) <= _MOST_CHANNELS else 1, described
        hints = {
            self.aperture: _shown(described.numerical_aperture),
            self.index: _shown(described.refractive_index),
            self.voxel: _shown(described.voxel_size),
            self.pinhole: _shown(described.pinhole),
            self.laser: _shown(described.excitation, 1000),
        }
        for number, control in enumerate(self.wavelengths[: self._channels]):
            emitted = described.of_channel(number).wavelength
            hints[control] = "left as it is" if described.is_transmitted(number) else _shown(emitted, 1000)
            rows.rename(control, f"{names[number]} (nm)" if self._channels > 1 else "Emission (nm)")
        for control, hint in hints.items():
            control.native.setPlaceholderText(hint)

    def applies(self, control: Any, kind: str | None) -> bool:
        kind = kind or self._described.kind
        only_for = {
            self.pinhole: WITH_PINHOLE,
            self.spacing: ["spinning_disk"],
            self.laser: ["two_photon"],
            self.sheet: ["light_sheet"],
        }
        if control in self.wavelengths:
            return kind != "two_photon" and control in self.wavelengths[: self._channels]
        return kind in only_for.get(control, [kind])

    def value(self, kind: str | None) -> Optics:
        """With None for all that is left to the file."""
        typed = [controls.number(control) for control in self.wavelengths[: self._channels]]
        wavelengths = [
            self._described.of_channel(number).wavelength if nanometres is None else nanometres / 1000
            for number, nanometres in enumerate(typed)
        ]
        laser = controls.number(self.laser)
        return Optics(
            controls.number(self.aperture),
            wavelengths if any(each is not None for each in typed) else None,
            controls.number(self.index),
            controls.numbers(self.voxel) or None,
            kind=kind,  # type: ignore[arg-type]
            excitation=laser / 1000 if laser and self.applies(self.laser, kind) else self._excitation,
            pinhole_spacing=controls.number(self.spacing),
            sheet_thickness=controls.number(self.sheet),
            pinhole=controls.numbers(self.pinhole) or None,
            sample_index=controls.number(self.sample_index),
            depth=controls.number(self.depth),
        )

    def load(self, optics: Optics) -> None:
        typed = optics.completed(Optics.unknown())
        self._excitation = typed.excitation
        values = {
            self.aperture: typed.numerical_aperture,
            self.index: typed.refractive_index,
            self.voxel: typed.voxel_size,
            self.pinhole: typed.pinhole,
            self.spacing: typed.pinhole_spacing,
            self.sheet: typed.sheet_thickness,
            self.laser: round(1000 * typed.excitation, 6)
            if isinstance(typed.excitation, float) and typed.kind == "two_photon"
            else None,
            self.sample_index: typed.sample_index,
            self.depth: typed.depth,
        }
        for number, control in enumerate(self.wavelengths):
            values[control] = (wavelength := typed.of_channel(number).wavelength) and round(
                1000 * wavelength, 6
            )
        for control, value in values.items():
            controls.set_numbers(control, value)
