"""Optimal alarms for floods and smog episodes, from Gaussian fields in space and time.

The public names are listed in ``__init__.pyi``. Each is imported when it is first used, so that the
command line starts at once.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
