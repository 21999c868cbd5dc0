"""Magnetometry with a nitrogen-vacancy centre."""

from .scheme import NVMagnetometerScheme

__all__ = ["NVMagnetometerScheme"]
