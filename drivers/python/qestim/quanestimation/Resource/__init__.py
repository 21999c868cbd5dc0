"""Metrological resources."""

from .Resource import SpinSqueezing, TargetTime

__all__ = ["SpinSqueezing", "TargetTime"]
