"""The papers that the methods follow, and sentences that cite them."""

from typing import NamedTuple


class Reference(NamedTuple):
    authors: str
    year: int
    title: str
    journal: str
    doi: str

    @property
    def short(self) -> str:
        """As it is cited in a sentence. Up to three authors are all named."""
        names = self.authors.split(", ")
        return f"{names[0]} et al. {self.year}" if len(names) > 2 else f"{self.authors} {self.year}"

    def __str__(self) -> str:
        return f'{self.authors} {self.year}, "{self.title}", {self.journal}, doi:{self.doi}'


def cited(*references: Reference) -> str:
    return f"({'; '.join(each.short for each in references)})"


def among(text: str) -> list[Reference]:
    """The references that a `text` has `cited`, in its order."""
    found = (each for each in globals().values() if isinstance(each, Reference) and each.short in text)
    return sorted(found, key=lambda each: text.index(each.short))


ACWMF = Reference(
    "Chen and Wu",
    2001,
    "Adaptive Impulse Detection Using Center-Weighted Median Filters",
    "IEEE Signal Processing Letters",
    "10.1109/97.889633",
)
AMF = Reference(
    "Hwang and Haddad",
    1995,
    "Adaptive Median Filters: New Algorithms and Results",
    "IEEE Transactions on Image Processing",
    "10.1109/83.370679",
)
ANSCOMBE = Reference(
    "Anscombe",
    1948,
    "The Transformation of Poisson, Binomial and Negative-Binomial Data",
    "Biometrika",
    "10.1093/biomet/35.3-4.246",
)
BIGGS = Reference(
    "Biggs and Andrews",
    1997,
    "Acceleration of Iterative Image Restoration Algorithms",
    "Applied Optics",
    "10.1364/AO.36.001766",
)
BLOCKS = Reference(
    "Dabov, Foi, Katkovnik and Egiazarian",
    2007,
    "Image Denoising by Sparse 3-D Transform-Domain Collaborative Filtering",
    "IEEE Transactions on Image Processing",
    "10.1109/TIP.2007.901238",
)
FAST_HYDE = Reference(
    "Zhuang and Bioucas-Dias",
    2018,
    "Fast Hyperspectral Image Denoising and Inpainting Based on Low-Rank and Sparse Representations",
    "IEEE Journal of Selected Topics in Applied Earth Observations and Remote Sensing",
    "10.1109/JSTARS.2018.2796570",
)
GIBSON = Reference(
    "Gibson and Lanni",
    1992,
    "Experimental Test of an Analytical Model of Aberration in an Oil-Immersion Objective Lens Used in "
    "Three-Dimensional Light Microscopy",
    "Journal of the Optical Society of America A",
    "10.1364/JOSAA.9.000154",
)
GSR = Reference(
    "Zhang, Zhao and Gao",
    2014,
    "Group-Based Sparse Representation for Image Restoration",
    "IEEE Transactions on Image Processing",
    "10.1109/TIP.2014.2323127",
)
IDT = Reference(
    "Sadrizadeh, Zarmehi, Asadi, Abin and Marvasti",
    2019,
    "A Fast Iterative Method for Removing Impulsive Noise from Sparse Signals",
    "arXiv",
    "10.48550/arXiv.1902.03988",
)
JSM = Reference(
    "Zhang, Zhao, Xiong, Ma and Gao",
    2014,
    "Image Restoration Using Joint Statistical Modeling in a Space-Transform Domain",
    "IEEE Transactions on Circuits and Systems for Video Technology",
    "10.1109/TCSVT.2014.2302380",
)
L0TV = Reference(
    "Yuan and Ghanem",
    2019,
    "L0TV: A Sparse Optimization Method for Impulse Noise Image Restoration",
    "IEEE Transactions on Pattern Analysis and Machine Intelligence",
    "10.1109/TPAMI.2017.2783936",
)
LUCAS = Reference(
    "Baker and Matthews",
    2004,
    "Lucas-Kanade 20 Years On: A Unifying Framework",
    "International Journal of Computer Vision",
    "10.1023/B:VISI.0000011205.11775.fd",
)
LUCY = Reference(
    "Lucy",
    1974,
    "An Iterative Technique for the Rectification of Observed Distributions",
    "The Astronomical Journal",
    "10.1086/111605",
)
NSPI = Reference(
    "Chen, Zhu, Vogelmann, Gao and Jin",
    2011,
    "A Simple and Effective Method for Filling Gaps in Landsat ETM+ SLC-off Images",
    "Remote Sensing of Environment",
    "10.1016/j.rse.2010.12.010",
)
OGS = Reference(
    "Wang, Chen, Lin, Chen, Yu and Cai",
    2018,
    "Impulse Noise Denoising Using Total Variation with Overlapping Group Sparsity and Lp-Pseudo-Norm "
    "Shrinkage",
    "Applied Sciences",
    "10.3390/app8112317",
)
RABASAR = Reference(
    "Zhao, Deledalle, Denis, Maître, Nicolas and Tupin",
    2019,
    "Ratio-Based Multitemporal SAR Images Denoising: RABASAR",
    "IEEE Transactions on Geoscience and Remote Sensing",
    "10.1109/TGRS.2018.2885683",
)
RICHARDSON = Reference(
    "Richardson",
    1972,
    "Bayesian-Based Iterative Method of Image Restoration",
    "Journal of the Optical Society of America",
    "10.1364/JOSA.62.000055",
)
TGV = Reference(
    "Bredies, Kunisch and Pock",
    2010,
    "Total Generalized Variation",
    "SIAM Journal on Imaging Sciences",
    "10.1137/090769521",
)
TV = Reference(
    "Chan, Ho and Nikolova",
    2005,
    "Salt-and-Pepper Noise Removal by Median-Type Noise Detectors and Detail-Preserving Regularization",
    "IEEE Transactions on Image Processing",
    "10.1109/TIP.2005.852196",
)
VAN_DOKKUM = Reference(
    "van Dokkum",
    2001,
    "Cosmic-Ray Rejection by Laplacian Edge Detection",
    "Publications of the Astronomical Society of the Pacific",
    "10.1086/323894",
)
GUO = Reference(
    "Guo, Li, Su et al.",
    2020,
    "Rapid Image Deconvolution and Multiview Fusion for Optical Microscopy",
    "Nature Biotechnology",
    "10.1038/s41587-020-0560-x",
)
