"""OME-Zarr, versions 0.4 and 0.5, and plain Zarr arrays."""

from .reading import read
from .writing import write

__all__ = ["read", "write"]
