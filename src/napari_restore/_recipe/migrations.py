"""Keeping what earlier releases stored, and the names that they gave it, in working order."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, TypeAlias

from .._core.declarations import FRAMES
from .._core.settings import is_number
from .._engine.plan import Plan
from .._noise.model import NoiseModel

Json: TypeAlias = dict[str, Any]

#: A tail that no sensor has, so a recipe of version 1 is still known for one after it is saved again.
TAIL_NOT_STORED: Json = {"levels": [-1.0], "scales": [1000.0]}
#: By the name of a solver's class, the settings that it has gained, with the values that earlier runs had.
LATER_SETTINGS: dict[str, Json] = {"JSM": {"refinement_steps": 0}}
#: The releases whose estimates no longer give the same bits, unless only dense impulses were repaired.
_EARLIER_RELEASES = "0.1.", "0.2.", "0.3."
#: The records whose step has had another name since version 3.
_RENAMED = {"defects": "repeats", "denoise": "noise"}
_PARTS_OF_VERSION_1 = {
    "impulses": ("noise", "salt", "pepper", "random", "hot", "dead"),
    "scaling": ("offset", "scale", "black", "white", "bounded"),
    "sensor": ("grain", "gain", "quantum"),
}


def _from_version_1(entry: Json, _: Json) -> Json:
    """Convert format 1's flat record. It had no tails, and its shares of faint defects are dropped."""
    damage = {
        name: value for name, value in entry["damage"].items() if name not in ("faint_hot", "faint_dead")
    }
    for part, names in _PARTS_OF_VERSION_1.items():
        damage[part] = {name: damage.pop(name) for name in names if name in damage}
    damage["impulses"]["named"] = True
    damage["sensor"]["bright"] = TAIL_NOT_STORED
    return entry | {"damage": damage}


def _bands(correlation: float) -> list[float]:
    """The power in three bands of noise that only next neighbours share, from the mean cosine in each."""
    return [max(1 + 2 * correlation * cosine, 0.01) for cosine in (0.9003, 0.3729, -0.6366)]


def _from_version_2(entry: Json, recipe: Json) -> Json:
    """Convert format 2's record, which held the noise model and all jobs' estimates together."""
    model, records = dict(entry["damage"]), dict[str, Any]()
    sensor = model["sensor"] = dict(model.get("sensor", {}))
    for old, new in ("grain", "dark_noise"), ("quantum", "quantisation"):
        sensor[new] = sensor.pop(old, 0.0)
    if (fill := sensor.pop("fill", None)) is not None:
        model["blanks"] = {"areas": [fill]}
    light, exposure, stripes = (model.pop(name, None) for name in ("light", "exposure", "stripes"))
    solver = {"sigma": model.pop("sigma", 0.0), "blurred": model.pop("blurred", False)}
    sensor["typical_noise"] = solver["sigma"]
    if recipe.get("repeats"):
        records["defects"] = dict(zip(("factor", "offset"), exposure, strict=True))
    if recipe.get("stripes") is not None:
        records["stripes"] = stripes
    if recipe.get("method", "auto") != "auto":
        records["solver"] = solver | {"settings": entry["settings"]}
    elif recipe.get("sigma") or recipe.get("psf"):
        records["solver"] = solver if solver["sigma"] and not light else None
        records["denoise"] = light and {
            "floor": light["floor"],
            "gain": light["gain"],
            "spectrum": [
                down * across
                for down in _bands(light["correlation"][0])
                for across in _bands(light["correlation"][1])
            ],
        }
        if solver["blurred"]:
            scaling = model["scaling"]
            records["deconvolve"] = light and {
                "background": light["ground"] * scaling["scale"] + scaling["offset"],
                "steps": light["steps"],
            }
    return {"model": model} | {name: [record] for name, record in records.items()}


def _spelt_out(resolved: Any) -> list[list[Json]]:
    """Up to version 3, whatever was the same as in an earlier plane was stored as that plane's number."""
    planes: list[list[Json]] = []
    for plane in resolved:
        if type(plane) is int:
            planes.append(planes[plane])
        else:
            entries = enumerate(plane)
            planes.append(
                [{k: planes[v][c][k] if type(v) is int else v for k, v in e.items()} for c, e in entries]
            )
    return planes


def estimates_of(stored: Json, version: int) -> tuple[Json, dict[str, Json]]:
    """The table of noise models and, by a step's name, that of its estimates, from the key ``resolved``."""
    planes = _spelt_out(stored["resolved"])
    entries = [entry for plane in planes for entry in plane]
    for migrate in (_from_version_1, _from_version_2)[max(version, 1) - 1 :]:
        entries = [migrate(entry, stored) for entry in entries]

    def table(values: Sequence[Any]) -> Json:
        return {"values": values, "index": range(len(values)), "channels": len(planes[0])}

    names = dict.fromkeys(name for entry in entries for name in entry if name != "model")
    return table([entry["model"] for entry in entries]), {
        _RENAMED.get(name, name): table([{"records": entry.get(name)} for entry in entries]) for name in names
    }


def with_depths_turned(stored: Any) -> Any:
    """Return a part of a recipe of format 3, in which every ``depth`` had the opposite sign."""
    if isinstance(stored, list):
        return list(map(with_depths_turned, stored))
    if not isinstance(stored, dict) or "format_version" in stored:  # An earlier recipe has its own format.
        return stored
    return {
        key: -value if key == "depth" and value and is_number(value) else with_depths_turned(value)
        for key, value in stored.items()
    }


def lacks_sensor(model: NoiseModel) -> bool:
    """Whether it comes from version 1, and needs a model of the sensor, which that did not store."""
    not_stored = list(model.sensor.bright.levels) == TAIL_NOT_STORED["levels"]
    return model.impulses.noise == "hot_pixels" and not model.signal and not_stored


def is_of_earlier_release(recipe: Any) -> bool:
    return str(recipe.version).startswith(_EARLIER_RELEASES)


def with_dark_frames_noted(recipe: Any, given: Collection[str]) -> Any:
    """The `recipe` in today's terms, if its release noted the `given` dark frames as a mask."""
    if is_of_earlier_release(recipe) and recipe.masked and recipe.flat is None and "dark" in given:
        return dataclasses.replace(recipe, dark=FRAMES, masked="mask" in given)
    return recipe


def without_dark_frames_noted(recipe: Any) -> Any:
    """The `recipe` as a journal of an earlier release has it, in which dark frames alone were not noted."""
    return dataclasses.replace(recipe, dark=None) if recipe.flat is None else recipe


def released_findings(advice: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a channel's diagnosis that hold one job's finding, from the `advice` on each fault."""
    return {"stripes": advice["stripes"].finding if "stripes" in advice else None}


class ReleasedNames:
    """The names by which programs read one channel's estimates in releases 0.1 to 0.3."""

    plan: Plan

    @property
    def model(self) -> NoiseModel:
        return self.plan.model

    @property
    def records(self) -> dict[str, tuple[Any, ...]]:
        old = {new: old for old, new in _RENAMED.items()}
        return {old.get(name, name): each for name, each in self.plan.estimates.items()}

    @property
    def stripes(self) -> Any:
        return self.plan.estimate("stripes")

    @property
    def exposure(self) -> tuple[float, ...]:
        found = self.plan.estimate("repeats")
        return dataclasses.astuple(found) if found else (1.0, 0.0)

    @property
    def sigma(self) -> float:
        if choice := self.plan.estimate("solver"):
            return float(choice.sigma)
        return self.model.sensor.typical_noise if self.plan.estimate("noise") else 0.0

    @property
    def blurred(self) -> bool:
        return bool(
            self.plan.estimate("deconvolve") or getattr(self.plan.estimate("solver"), "blurred", False)
        )

    @property
    def light(self) -> Any:
        if (noise := self.plan.estimate("noise")) is None:
            return None
        sharp, scaling = self.plan.estimate("deconvolve"), self.model.scaling
        ground = (sharp.background - scaling.offset) / scaling.scale if sharp else 0.0
        steps = sharp.steps if sharp else 0
        return SimpleNamespace(
            floor=noise.floor, gain=noise.gain, correlation=noise.correlation, ground=ground, steps=steps
        )

    def __getattr__(self, name: str) -> Any:
        if name in ("faint_hot", "faint_dead"):
            return 0.0
        if not name.startswith("_") and name not in ("model", "plan"):
            for part in self.model, self.model.impulses, self.model.scaling, self.model.sensor:
                if hasattr(part, name):
                    return getattr(part, name)
        raise AttributeError(name)
