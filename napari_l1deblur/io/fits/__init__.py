"""FITS files, plain, gzipped or tile-compressed."""

from .reading import read
from .writing import check, write

__all__ = ["check", "read", "write"]
