"""qestim designs quantum sensing experiments and bounds their precision."""

from ._core import InputError, RunError
from ._core import version as __version__

__all__ = ["InputError", "RunError", "__version__"]
