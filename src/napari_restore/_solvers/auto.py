"""The settings of our own method. The jobs carry it out, each in the way that suits the damage."""

from typing import Literal

from .._core.settings import Settings, setting, settings_class
from .base import Solver


@settings_class
class Auto(Settings):
    """Repair what `diagnose` finds, and nothing else.

    Sparse defects are those that stand out further than a model of the sensor's noise allows. Salt, pepper
    and gaps are filled with the prior of `JSM`, and with the structure of other planes, bands and dates.
    Random values are told from good pixels by how well similar blocks predict them. If asked, it then
    denoises with a small trained network, and deconvolves by the steps of Richardson and Lucy.

    Thresholds are multiples of the noise that the image itself shows, so no setting has a unit. The manual
    has a page on each job, with its rules and their sources.

    References
    ----------
    Zhang, Zhao, Xiong, Ma and Gao, "Image Restoration Using Joint Statistical Modeling in Space-Transform
    Domain".

    Yuan and Ghanem, "L0TV: A Sparse Optimization Method for Impulse Noise Image Restoration".

    Anscombe, "The Transformation of Poisson, Binomial and Negative-Binomial Data".

    Richardson, "Bayesian-Based Iterative Method of Image Restoration".

    Lucy, "An Iterative Technique for the Rectification of Observed Distributions".

    Examples
    --------
    >>> import napari_restore as nr
    >>> from skimage import data
    >>> clean = data.camera()[100:200, 200:300]
    >>> damaged, _ = nr.degrade(clean, random_valued=0.3)
    >>> restored = nr.restore(damaged, nr.Auto(effort=0.5)).image
    >>> nr.compare(clean, restored)["psnr"] > nr.compare(clean, damaged)["psnr"] + 10
    True
    """

    _is_automatic = True

    sensitivity: float = setting(
        1.0,
        "Sensitivity",
        "Higher values repair fainter defects, at more risk to detail.",
        0.1,
        5,
        basic=True,
    )
    polarity: Literal["both", "bright", "dark"] = setting(
        "both", "Look for", "Which sparse defects to repair: hot ones, dead ones, or both.", basic=True
    )
    use_frames: bool | None = setting(
        None,
        "Use other frames",
        "In a stack, learn from the other planes. If true, also judge each defect by those before and after.",
    )
    effort: float = setting(1.0, "Effort", "A factor on the number of iterations.", 0.1, 20)
    strength: float = setting(
        1.0, "Strength", "The share of the noise to remove. Less leaves some noise.", 0, 1
    )
    denoiser: Literal["network", "blocks"] = setting(
        "network",
        "Denoiser",
        "A small trained network, or a classical filter of similar blocks in one plane.",
    )

    @property
    def _signs(self) -> tuple[int, ...]:
        return {"both": (1, -1), "bright": (1,), "dark": (-1,)}[self.polarity]


SOLVER = Solver("auto", "Auto", Auto, None)
