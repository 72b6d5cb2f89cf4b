"""Bringing a channel's stored estimates from each earlier version of the recipe format to today's."""

from typing import Any, TypeAlias

Json: TypeAlias = dict[str, Any]

#: A tail that no sensor has, so a recipe of version 1 is still known for one after it is saved again.
TAIL_NOT_STORED: Json = {"levels": [-1.0], "scales": [1000.0]}
#: By the name of a solver's class, the settings that it has gained, with the values that earlier runs had.
LATER_SETTINGS: dict[str, Json] = {"JSM": {"refinement_steps": 0}}
_PARTS_OF_VERSION_1 = {
    "impulses": ("noise", "salt", "pepper", "random", "hot", "dead"),
    "scaling": ("offset", "scale", "black", "white", "bounded"),
    "sensor": ("grain", "gain", "quantum"),
}


def _from_version_1(entry: Json, _: Json) -> Json:
    """It had one flat record, and no tails. Its two shares of faint defects no longer mean anything."""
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
    """It had one record for the noise and for every job."""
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


def migrated(entry: Json, recipe: Json, version: int) -> Json:
    """`recipe` holds the keys beside `resolved`."""
    for migrate in (_from_version_1, _from_version_2)[max(version, 1) - 1 :]:
        entry = migrate(entry, recipe)
    return entry
