"""What a user can ask of deconvolution."""

from ..._core.declarations import Declaration
from ..common.options import BlurOptions

DECLARATION = Declaration(
    options=BlurOptions,
    switch="psf",
    verb="deconvolved",
    removes_noise=True,
    sharpens=True,
    title="Deconvolve",
    group="Noise and blur",
    help="Undo a known blur, and denoise.",
    controls=("psf",),
    panel_words={
        "Give that in the panel, as in .*": "Type that under Blur.",
        "Leave out psf": "Untick Deconvolve",
        "Denoise and psf": "Denoise and Deconvolve",
        "as in --psf beads:FILE": 'with "From a layer of beads" as the Blur',
    },
)
