"""Fast EEG alignment and cross-subject decoding studies in JAX.

Names are imported on first use, so that the command line starts at once and the alignment functions never load Flax,
MNE or pandas.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)

# These modules have public names of their own. `from jaxalign import *` leaves them out.
_PARTS = ("adaptive", "estimators", "models", "plot", "report", "training")
__all__ = [name for name in _names if name not in _PARTS]
