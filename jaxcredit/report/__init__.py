"""Results as plots, and as one self-contained HTML page."""

import lazy_loader

# `jc.plots` is looked up here. Matplotlib loads only then.
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["plots"])
