"""What the four papers print for their own methods, in dB: SNR2 for l0TV, and PSNR for the rest.

Each entry is the method, the damage, its levels, and a row for each image. An image is named with its
size, and with "rgb" if the paper took the luma of a colour picture.
"""

TABLES = [
    (
        "l0tv",
        "random_valued",
        (0.1, 0.3, 0.5, 0.7, 0.9),
        {
            "walkbridge 512": (15.9, 11.9, 9.2, 7.0, 3.9),
            "baboon 512": (10.3, 6.5, 4.6, 3.5, 2.5),
            "lake 512": (19.5, 14.3, 11.5, 9.0, 5.3),
            "jetplane 512": (17.0, 12.6, 10.0, 7.4, 3.7),
        },
    ),
    (
        "l0tv",
        "salt_pepper",
        (0.1, 0.3, 0.5, 0.7, 0.9),
        {
            "walkbridge 512": (23.2, 17.5, 14.3, 11.6, 7.8),
            "baboon 512": (17.2, 11.9, 8.8, 6.5, 4.4),
            "lake 512": (27.9, 22.3, 18.6, 15.2, 10.2),
            "jetplane 512": (29.2, 22.7, 18.5, 14.6, 8.7),
        },
    ),
    (
        "l0tv",
        "mixed",
        (0.1, 0.3, 0.5, 0.7, 0.9),
        {"walkbridge 512": (17.9, 12.9, 10.1, 7.9, 4.9), "baboon 512": (11.2,)},
    ),
    (
        "idt",
        "salt_pepper",
        (0.1, 0.2, 0.3, 0.4, 0.5),
        {
            "lena 512": (43.35, 39.9, 37.56, 35.45, 33.54),
            "baboon 512": (32.41, 29.24, 27.17, 25.6, 24.38),
            "boat 512": (37.91, 34.91, 32.68, 30.77, 29.15),
        },
    ),
    (
        "idt",
        "random_valued",
        (0.05, 0.1, 0.2, 0.3, 0.4, 0.5),
        {
            "lena 512": (40.1, 37.75, 34.88, 32.97, 31.34, 29.73),
            "baboon 512": (30.86, 28.26, 25.5, 23.83, 22.5, 21.43),
            "boat 512": (35.02, 33.01, 30.58, 28.91, 27.65, 25.88),
        },
    ),
    ("ogs", "salt_pepper", (0.2, 0.3, 0.4, 0.5), {"house 256": (37.72, 35.13, 32.92, 31.15)}),
    (
        "jsm",
        "missing",
        (0.8, 0.7, 0.5, 0.2),
        {"house 256 rgb": (35.11, 37.85, 41.24, 47.39), "barbara 256 rgb": (27.54, 31.06, 36.77, 44.3)},
    ),
    ("jsm", "text", (0.0,), {"house 256 rgb": (41.91,), "barbara 256 rgb": (37.99,)}),
    (
        "jsm",
        "uniform_blur",
        (9.0,),
        {"butterfly 256 rgb": (31.03,), "house 256 rgb": (37.73,), "leaves 256 rgb": (31.61,)},
    ),
    (
        "jsm",
        "gaussian_blur",
        (1.6,),
        {"butterfly 256 rgb": (31.26,), "house 256 rgb": (36.68,), "leaves 256 rgb": (32.18,)},
    ),
    (
        "jsm",
        "gaussian_salt_pepper",
        (0.4, 0.5),
        {
            "barbara 512": (31.81, 31.04),
            "house 256": (34.33, 33.72),
            "boat 512": (30.92, 30.12),
            "lena 512": (33.49, 32.9),
        },
    ),
]
