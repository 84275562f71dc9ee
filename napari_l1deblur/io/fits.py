"""FITS files, plain, gzipped or tile-compressed."""

import gzip
import math
import shutil
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..engine.arrays import Array
from . import fits_header
from .atomic import scratch
from .picture import ACTIVE, NEGATIVE, FileError, Picture, cut_short, loaded

_MASKS = {"NEGATIVE": NEGATIVE, "ACTIVE": ACTIVE}
_RECIPE = "RECIPE"


def read(path: Path) -> list[Picture]:
    pictures = []
    with warnings.catch_warnings(action="ignore"):
        _check_whole(path)
        with _opened(path) as hdus:
            recipes = {
                h.ver: bytes(h.data["JSON"]).decode()
                for h in hdus[1:]
                if h.name == _RECIPE and not h.is_image
            }
            primary = "" if _is_picture(hdus[0]) else fits_header.tidy(hdus[0].header).tostring()
            for index, hdu in enumerate(hdus):
                if _is_picture(hdu):
                    pictures.append(_picture(path, index, hdu, primary, recipes.get(index + 1, "")))
            tables = any(not hdu.is_image for hdu in hdus)
    if not pictures:
        held = "only tables" if tables else "only headers or one-dimensional data"
        raise FileError(f"{path} holds no image, {held}. Choose a FITS file with an image.")
    return pictures


def write(path: Path, pictures: list[Picture], ending: str) -> None:
    packed, hdus, recipes = ending.endswith(".fz"), fits.HDUList(), []
    if pictures[0].primary_header or packed:
        hdus.append(fits.PrimaryHDU(header=fits_header.carried_over(pictures[0].primary_header)))
    for picture in pictures:
        header = _header(picture, hdus)
        if not hdus:
            hdus.append(fits.PrimaryHDU(picture.data, header))
        elif packed:  # Without quantisation, which would lose precision.
            options = {"compression_type": "GZIP_2", "quantize_level": 0}
            hdus.append(fits.CompImageHDU(np.asarray(picture.data), header, **options))
        else:
            hdus.append(fits.ImageHDU(picture.data, header))
        if picture.recipe:  # Its version is the place of its image, counted from 1.
            column = fits.Column("JSON", "B", array=np.frombuffer(picture.recipe.encode(), "u1"))
            recipes.append(fits.BinTableHDU.from_columns([column], name=_RECIPE, ver=len(hdus)))
    hdus.extend(recipes)
    if not ending.endswith(".gz"):
        _save(hdus, path)
        return
    with scratch(path, "plain") as plain:
        _save(hdus, plain)
        with (
            plain.open("rb") as source,
            path.open("wb") as file,
            gzip.GzipFile("", "wb", 6, file) as target,
        ):
            shutil.copyfileobj(source, target)


def _save(hdus: fits.HDUList, path: Path) -> None:
    import dask

    with dask.config.set(scheduler="threads"):  # astropy stores lazy data through a memory map.
        hdus.writeto(path, output_verify="silentfix+ignore")


def _header(picture: Picture, before: fits.HDUList) -> fits.Header:
    header = fits_header.carried_over(picture.header)
    mask = next((key for key, name in _MASKS.items() if picture.name.endswith(name)), None)
    if picture.labels and mask:
        header.remove("BUNIT", ignore_missing=True)
        header["EXTNAME"], header["EXTVER"] = mask, 1 + sum(hdu.name == mask for hdu in before)
    elif not picture.header and before and picture.name:
        header["EXTNAME"] = fits_header.printable(picture.name)[:60]
    if picture.recipe:
        fits_header.add_history(header, picture)
    return header


def _opened(path: Path, **options: Any) -> fits.HDUList:
    # An open file, because astropy would take some names for addresses to download.
    return fits.open(path.open("rb"), memmap=False, ignore_missing_end=True, **options)


def _is_picture(hdu: Any) -> bool:
    return bool(hdu.is_image and len(hdu.shape) >= 2 and math.prod(hdu.shape))


def _picture(path: Path, index: int, hdu: Any, primary: str, recipe: str) -> Picture:
    header = fits_header.tidy(hdu.header)
    size = fits_header.pixel_size(header)
    data = loaded(partial(_piece, path, index), hdu.shape, abs(header["BITPIX"]) // 8)
    name = "" if hdu.name in ("PRIMARY", "COMPRESSED_IMAGE") else hdu.name
    return Picture(
        data,
        scale=(*[1.0] * (data.ndim - 2), *size) if size else (),
        unit="arcsec" if size else "",
        name=_MASKS.get(name, f"{name} {hdu.ver}" if name and "EXTVER" in header else name),
        labels=name in _MASKS,
        recipe=recipe,
        header=header.tostring(),
        primary_header=primary,
    )


def _piece(path: Path, index: int, region: Any) -> Array:
    with _opened(path) as hdus:
        hdu = hdus[index]
        blank, zero = hdu.header.get("BLANK"), hdu.header.get("BZERO", 0)
        data = np.asarray(hdu.data if region is ... else hdu.section[region])
    # astropy leaves BLANK alone in unsigned images.
    if data.dtype.kind in "iu" and isinstance(blank, int) and (data == blank + zero).any():
        return np.where(data == blank + zero, np.nan, data.astype(np.result_type(data, np.float32)))
    return data


def _check_whole(path: Path) -> None:
    with path.open("rb") as raw:
        zipped = raw.read(2) == b"\x1f\x8b"
    with (gzip.open if zipped else open)(path, "rb") as file:
        if file.read(6) != b"SIMPLE":
            raise FileError(f"{path} is not a FITS file: it does not begin with SIMPLE.")
        size = file.seek(0, 2)
        for start, length in _extents(path, size):
            if start + length > size:
                raise cut_short(path, start + length, size)
            file.seek(min(start + math.ceil(length / 2880) * 2880, size))
        if file.read(8) == b"XTENSION":  # astropy passes over a header that is cut off.
            raise EOFError


def _extents(path: Path, size: int) -> Iterator[tuple[int, int]]:
    """Where the data of each HDU begin, and how many bytes its header claims."""
    if size < 2880:
        raise EOFError
    with _opened(path, disable_image_compression=True) as hdus:
        for hdu in hdus:
            header, length = hdu.header, hdu.size
            if header.get("ZIMAGE"):
                tiles = math.prod(
                    math.ceil(
                        header[f"ZNAXIS{n}"]
                        / header.get(f"ZTILE{n}", header["ZNAXIS1"] if n == 1 else 1)
                    )
                    for n in range(1, header["ZNAXIS"] + 1)
                )
                length = max(length, length * tiles // max(header["NAXIS2"], 1))
            yield hdu.fileinfo()["datLoc"], length
