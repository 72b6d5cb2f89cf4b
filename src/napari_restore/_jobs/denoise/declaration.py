"""What a user can ask of denoising."""

from ..._core.declarations import Declaration
from ..common.options import NoiseOptions

DECLARATION = Declaration(
    options=NoiseOptions,
    switch="sigma",
    verb="denoised",
    removes_noise=True,
    fault="noise",
    example={"sigma": "auto"},
    title="Denoise",
    group="Noise and blur",
    help="Remove photon and read noise.",
    controls=("sigma", "camera_gain", "camera_offset", "use_frames", "strength"),
    panel_words={
        "Leave out sigma": "Untick Denoise",
        "Leave sigma (out|at auto)": 'Leave "Noise (sigma)" empty',
    },
)
