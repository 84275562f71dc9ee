"""Restoring data larger than memory, as a dask graph of planes and overlapping tiles."""

from .graph import TiledResult, restore_tiled

__all__ = ["TiledResult", "restore_tiled"]
