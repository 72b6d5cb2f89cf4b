"""What a user can ask of background subtraction."""

from dataclasses import dataclass
from typing import Any, Literal

from ..._core.declarations import Declaration, JobOptions, Product
from ..._core.settings import option


@dataclass(frozen=True, kw_only=True)
class Options(JobOptions):
    background: Any = option(
        "Radius",
        "Subtract the background: the radius of the largest object in pixels, or auto.",
        low=1,
        high=10_000,
        words=("auto",),
        wanted='"auto", None, or the radius of the largest object, from 1 to 10,000 pixels',
        metavar="RADIUS|auto",
    )
    objects: Any = option(
        "Objects",
        "Whether the objects are bright, dark, or both, as in phase contrast. By default it is found out.",
        str,
        words=("auto", "bright", "dark", "both"),
        wanted='"auto", "bright", "dark", "both" or None',
        metavar="KIND",
    )
    z_step: float | None = None

    @property
    def is_asked(self) -> bool:
        return self.background is not None or self.objects is not None

    @property
    def light(self) -> Literal["rescaled"]:
        return "rescaled"

    def check(self) -> None:
        if self.background is None:
            raise ValueError('objects says what stands on the background. Pass background="auto" too.')


DECLARATION = Declaration(
    options=Options,
    switch="background",
    verb="background-subtracted",
    products=(Product("background", "image", "background"),),
    fault="background",
    never_in=("earth",),
    title="Subtract background",
    group="Light and position",
    help="Subtract the smooth glow under the objects, so that their light can be measured.",
    controls=("background", "objects"),
    panel_words={
        "Pass a larger radius as background": "Type a larger Radius",
        "pass the radius as background": "type the Radius",
        'pass objects="bright"': 'set Objects to "Bright only"',
    },
)
