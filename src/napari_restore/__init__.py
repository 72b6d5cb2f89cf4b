"""Restore microscopy and remote-sensing images. Each job is a function, and `restore` does several.

The public names are listed in ``__init__.pyi`` and load on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
