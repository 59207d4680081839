"""Find where the joint tail begins: Wan and Davis's threshold selection over whole panels."""

import lazy_loader

from tailpipe._notebook import show_summaries as _show_summaries

# The public names are listed in __init__.pyi. Each is imported on first use, which keeps `tailpipe --help` quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_show_summaries()
