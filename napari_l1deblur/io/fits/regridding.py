"""A header's world coordinates on another exposure's grid, and on a finer one."""

import math
import re
import textwrap
import warnings
from collections.abc import Sequence

import numpy as np
from astropy.io import fits

from ...engine.arrays import Array
from .geometry import LOOKUP, SKY, axes_named, sky_wcs


def same_places(first: str, other: str, places: Array) -> Array | None:
    """Where pixels of the first, as rows of (y, x), lie in the other; None without two WCS."""
    headers = map(fits.Header.fromstring, (first, other))
    own, its = (sky_wcs(h, [2, 1]) if axes_named(h, SKY) == [2, 1] else None for h in headers)
    if own is None or its is None:
        return None
    with warnings.catch_warnings(action="ignore"):
        try:
            found = np.transpose(its.world_to_pixel(own.pixel_to_world(*places.T[::-1]))[::-1])
        except Exception:  # wcslib raises many kinds, and the pixels can still tell the shift.
            return None
    return found if np.isfinite(found).all() else None


def finer_header(cards: str, bins: Sequence[int], tell_flux: bool) -> str:
    """For an image whose pixels are each divided into ``bins``, in the order of an array's axes."""
    header, factors = fits.Header.fromstring(cards), dict(enumerate(bins[::-1], start=1))
    lookups = [key for key in header if LOOKUP.fullmatch(key)]
    for key in lookups:
        header.remove(key, ignore_missing=True, remove_all=True)
    if any(re.fullmatch(r"PC\d_\d", key) for key in header):
        for number in (n for n, factor in factors.items() if factor > 1):
            header.setdefault(f"CDELT{number}", 1.0)  # The standard's default, which now changes.
    for card in header.cards:
        if isinstance(card.value, int | float) and not isinstance(card.value, bool):
            value = _rescaled(card.keyword, card.value, factors)
            if value != card.value:
                card.value = value
    count = math.prod(bins)
    sizes = " x ".join(str(b) for b in bins if b > 1)
    said = f"Each pixel of the input was divided into {sizes}, which keep its mean value."
    if tell_flux:
        header["L1FLUX"] = 1 / count, "A sum of pixels times this is the input's flux"
        said += f" Divide a sum of pixels by {count} to get a flux in the input's units."
    if lookups:
        said += " The WCS's lookup tables of distortion were left out."
    for line in textwrap.wrap(said, 70):
        header.add_history(line)
    return str(header.tostring())


def _rescaled(key: str, value: float, factors: dict[int, int]) -> float:
    if sip := re.fullmatch(r"([AB])P?_(\d+)_(\d+)", key):
        own = factors["AB".index(sip[1]) + 1]
        return float(value * own / factors[1] ** int(sip[2]) / factors[2] ** int(sip[3]))
    if re.fullmatch(r"PIXSCAL[E12]|SECPIX[12]?|[XY]PIXELSZ|[XY]PIXSZ", key):
        return value / factors[2 if key[0] == "Y" or key[-1] == "2" else 1]
    numbered = re.fullmatch(r"(CRPIX|LTV|CNPIX|CDELT|CD|PC|LTM)0*(\d)(?:[_0]+(\d))?[A-Z]?", key)
    if not numbered:
        return value
    row, column = (factors.get(int(n or 0), 1) for n in numbered.groups()[1:])
    if numbered[1] in ("CRPIX", "LTV"):
        return (value - 0.5) * row + 0.5
    times = {"CDELT": 1 / row, "CD": 1 / column, "PC": row / column}
    return value * times.get(numbered[1], row)
