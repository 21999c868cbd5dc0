"""Experiments that follow their own outcomes."""

from .Adapt import Adapt
from .Adapt_MZI import Adapt_MZI

__all__ = ["Adapt", "Adapt_MZI"]
