"""A published solver is asked for by `method`. It then takes the noise and the blur too."""

from dataclasses import dataclass

from ..._core.declarations import Declaration
from ..common.options import BlurOptions


@dataclass(frozen=True, kw_only=True)
class Options(BlurOptions):
    @property
    def is_asked(self) -> bool:
        return not self.is_automatic


DECLARATION = Declaration(options=Options, panel_words={", choose 'auto'": ", use the Restore panel"})
