"""The papers that the methods follow, and sentences that cite them."""

from typing import NamedTuple


class Reference(NamedTuple):
    authors: str
    title: str
    year: int | None = None

    @property
    def short(self) -> str:
        names = self.authors.split(", ")
        return (f"{names[0]} et al." if len(names) > 1 else self.authors) + self._dated

    @property
    def _dated(self) -> str:
        return f" {self.year}" if self.year else ""

    def __str__(self) -> str:
        return f'{self.authors}{self._dated}, "{self.title}".'


def cited(*references: Reference) -> str:
    return f"({'; '.join(each.short for each in references)})"


def among(text: str) -> list[Reference]:
    """The references that a `text` has `cited`, in its order."""
    found = (each for each in globals().values() if isinstance(each, Reference) and each.short in text)
    return sorted(found, key=lambda each: text.index(each.short))


ACWMF = Reference("Chen and Wu", "Adaptive Impulse Detection Using Center-Weighted Median Filters")
AMF = Reference("Hwang and Haddad", "Adaptive Median Filters: New Algorithms and Results")
ANSCOMBE = Reference("Anscombe", "The Transformation of Poisson, Binomial and Negative-Binomial Data", 1948)
BLOCKS = Reference(
    "Dabov, Foi, Katkovnik and Egiazarian",
    "Image Denoising by Sparse 3-D Transform-Domain Collaborative Filtering",
    2007,
)
FAST_HYDE = Reference(
    "Zhuang and Bioucas-Dias",
    "Fast Hyperspectral Image Denoising and Inpainting Based on Low-Rank and Sparse Representations",
    2018,
)
GIBSON = Reference(
    "Gibson and Lanni",
    "Experimental Test of an Analytical Model of Aberration in an Oil-Immersion Objective Lens Used in "
    "Three-Dimensional Light Microscopy",
    1992,
)
IDT = Reference(
    "Sadrizadeh, Zarmehi, Asadi, Abin and Marvasti",
    "A Fast Iterative Method for Removing Impulsive Noise from Sparse Signals",
)
GSR = Reference("Zhang, Zhao and Gao", "Group-based Sparse Representation for Image Restoration", 2014)
JSM = Reference(
    "Zhang, Zhao, Xiong, Ma and Gao",
    "Image Restoration Using Joint Statistical Modeling in Space-Transform Domain",
)
L0TV = Reference("Yuan and Ghanem", "L0TV: A Sparse Optimization Method for Impulse Noise Image Restoration")
LUCY = Reference("Lucy", "An Iterative Technique for the Rectification of Observed Distributions", 1974)
OGS = Reference(
    "Wang, Chen, Lin, Chen, Yu and Cai",
    "Impulse Noise Denoising Using Total Variation with Overlapping Group Sparsity and Lp-Pseudo-Norm "
    "Shrinkage",
)
RABASAR = Reference(
    "Zhao, Deledalle, Denis, Maître, Nicolas and Tupin",
    "Ratio-Based Multitemporal SAR Images Denoising: RABASAR",
    2019,
)
RICHARDSON = Reference("Richardson", "Bayesian-Based Iterative Method of Image Restoration", 1972)
TGV = Reference("Bredies, Kunisch and Pock", "Total Generalized Variation")
TV = Reference(
    "Chan, Ho and Nikolova",
    "Salt-and-Pepper Noise Removal by Median-Type Noise Detectors and Detail-Preserving Regularization",
)
VAN_DOKKUM = Reference("van Dokkum", "Cosmic-Ray Rejection by Laplacian Edge Detection", 2001)
