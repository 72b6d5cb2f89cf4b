"""Numerical building blocks on contiguous float32 planes. They know nothing of the layers above.

The modules load on first use, so that reading a method's settings does not import numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
