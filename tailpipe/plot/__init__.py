"""Draw results with matplotlib.

A function that draws one plot takes `ax` and returns it. A function that draws a whole figure takes `figure`,
and returns a dict of its axes by name.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
