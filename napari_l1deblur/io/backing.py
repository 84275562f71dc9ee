"""The files from which an array is read as it is used."""

from pathlib import Path
from typing import Any

from .lazy import Pieces


def backing_files(array: Any) -> tuple[Path, ...]:
    """Of a memory map, a Zarr array, or a dask array made from those or by ``read``."""
    if hasattr(array, "dask"):
        # dask keeps each array that it wraps in a layer of its own.
        single = (layer for layer in array.dask.layers.values() if layer.is_materialized())
        held = [value for layer in single if len(layer) == 1 for value in layer.values()]
        return tuple(
            file for value in held for file in backing_files(getattr(value, "value", value))
        )
    if isinstance(array, Pieces):
        return tuple(each for each in getattr(array.read, "args", ()) if isinstance(each, Path))
    if (store := getattr(array, "store", None)) is not None:
        root = getattr(store, "root", None) or getattr(store, "path", None)  # Local, or by fsspec.
        return (Path(root, array.path).absolute(),) if root else ()
    return (Path(name),) if (name := getattr(array, "filename", None)) else ()
