"""TIFF files: plain, ImageJ and OME."""

import math
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..engine.arrays import Array
from .picture import ACTIVE, NEGATIVE, Picture, cut_short, loaded, micrometres
from .recipe import FORMAT


def read(path: Path) -> Iterator[Picture]:
    try:
        tiff = tifffile.TiffFile(path)
    except struct.error:
        raise EOFError from None
    with tiff:
        _check_whole(path, tiff)
        described = _ome_images(tiff)
        for index, series in enumerate(tiff.series):
            if index and not described and series.keyframe.is_reduced:
                continue  # A thumbnail.
            axes = "".join(a if a in "TCZYXS" else "Q" for a in series.axes)
            entry = described[index] if index < len(described) else {}
            sizes = _ome_sizes(entry) if entry else _imagej_sizes(tiff)
            note = str(entry.get("Description") or (tiff.imagej_metadata or {}).get("Info", ""))
            name = str(entry.get("Name", "")) if len(tiff.series) > 1 else ""
            yield Picture(
                loaded(partial(_piece, path, index), series.shape, series.dtype.itemsize),
                axes,
                tuple(sizes.get(axis, 1.0) for axis in axes),
                "micrometer" if "X" in sizes else "",
                name,
                labels=name in (NEGATIVE, ACTIVE),
                recipe=note if FORMAT in note[:100] else "",
            )


def write(path: Path, pictures: list[Picture], ending: str) -> None:
    """ImageJ's flavour holds one image; what it cannot hold is written as OME, with the masks."""
    images = [picture for picture in pictures if not picture.labels] or pictures
    first, axes = images[0], _named(images[0].axes)
    in_order = [axis for axis in "TZCYX" if axis in axes] == list(axes)
    imagej = (
        not ending.startswith(".ome")
        and len(images) == 1
        and in_order
        and first.data.dtype in (np.uint8, np.uint16, np.float32)
        and first.data.nbytes < 2**32 - 2**25
    )
    large = sum(picture.data.nbytes for picture in pictures) > 2**32 - 2**25
    with tifffile.TiffWriter(
        path, imagej=imagej, ome=not imagej, bigtiff=large and not imagej
    ) as tiff:
        for picture in images if imagej else pictures:
            _write_series(tiff, picture, imagej)


def _write_series(tiff: Any, picture: Picture, imagej: bool) -> None:
    axes, data = _named(picture.axes), picture.data
    sizes = dict(zip(axes, picture.scale, strict=True)) if picture.unit == "micrometer" else {}
    metadata: dict[str, Any] = {"axes": axes}
    if imagej:
        metadata |= {"Info": picture.recipe} if picture.recipe else {}
        metadata |= {"unit": "um", "spacing": sizes.get("Z", 1.0)} if sizes else {}
    else:
        metadata |= {"Name": picture.name or "image", "Description": picture.recipe}
        metadata |= {f"PhysicalSize{axis}": sizes[axis] for axis in "XYZ" if axis in sizes}
    colour = axes.endswith("S") and data.shape[-1] in (3, 4)
    pages = np.ndindex(data.shape[: axes.index("Y") if "Y" in axes else 0])
    tiff.write(
        (np.asarray(data[index]) for index in pages) if picture.is_lazy else data,
        shape=data.shape,
        dtype=data.dtype,
        photometric="rgb" if colour else "minisblack",
        resolution=(1 / sizes["X"], 1 / sizes["Y"]) if sizes and imagej else None,
        metadata=metadata,
    )


def _named(axes: str) -> str:
    """Both flavours need a meaning for each axis; the last unknown one is taken for depth."""
    spare = [letter for letter in "ZTC" if letter not in axes]
    return "".join(spare.pop(0) if a == "Q" and spare else a for a in axes[::-1])[::-1]


def _piece(path: Path, series: int, index: Any) -> Array:
    if index is ...:
        return np.asarray(tifffile.imread(path, series=series))
    with tifffile.TiffFile(path) as tiff:
        if tiff.series[series].dataoffset is None:
            import zarr

            return np.asarray(zarr.open(tiff.series[series].aszarr(level=0), mode="r")[index])
    return np.asarray(tifffile.memmap(path, series=series, mode="r")[index])


def _check_whole(path: Path, tiff: Any) -> None:
    """tifffile reads what there is of a damaged file, which would pass for a smaller image."""
    size = path.stat().st_size
    if not len(tiff.pages):
        raise EOFError
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if (
        len(link) < tiff.tiff.offsetsize
        or struct.unpack(tiff.tiff.offsetformat, link)[0] >= size - 8
    ):
        raise EOFError
    first, last = tiff.pages.first, tiff.pages[-1]
    ends = [
        o + n
        for page in (first, last)
        for o, n in zip(page.dataoffsets, page.databytecounts, strict=False)
    ]
    if first.compression == 1:
        count = (tiff.imagej_metadata or {}).get("images", 1)
        ends.append(count * first.size * first.bitspersample // 8)
    elif math.prod(first.chunked) > len(first.dataoffsets):
        ends.append(max(first.nbytes, size + 1))
    if max(ends) > size:
        raise cut_short(path, max(ends), size)


def _ome_images(tiff: Any) -> list[dict[str, Any]]:
    images = tifffile.xml2dict(tiff.ome_metadata)["OME"].get("Image", []) if tiff.is_ome else []
    return images if isinstance(images, list) else [images]


def _ome_sizes(image: dict[str, Any]) -> dict[str, float]:
    pixels = image.get("Pixels", {})
    return {
        axis: float(size) * factor
        for axis in "XYZ"
        if (size := pixels.get(f"PhysicalSize{axis}"))
        and (factor := micrometres(pixels.get(f"PhysicalSize{axis}Unit", "um")))
    }


def _imagej_sizes(tiff: Any) -> dict[str, float]:
    """Outside ImageJ a resolution in inches is a printer's, but one in centimetres is meant."""
    metadata, page = tiff.imagej_metadata or {}, tiff.pages.first
    factor = micrometres(metadata.get("unit", "cm" if page.resolutionunit == 3 else ""))
    across, down = page.resolution
    if not factor or across <= 0 or down <= 0:
        return {}
    depth = abs(float(metadata.get("spacing", 1.0))) * (
        micrometres(metadata.get("zunit")) or factor
    )
    return {"X": factor / across, "Y": factor / down, "Z": depth or factor}
