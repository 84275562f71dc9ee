"""What a FITS header says about pixel size, and which of its cards outlive a restoration."""

import json
import math
import re
import textwrap
import warnings

from astropy.io import fits

from .picture import Picture

# Cards about how the source's values were stored, or about what those values were.
_STALE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|PCOUNT|GCOUNT|NEXTEND|BSCALE|BZERO|BLANK|CHECKSUM|"
    r"DATASUM|ZHECKSUM|ZDATASUM|(DATA|GOOD|IRAF-)(MIN|MAX|MEAN)|END"
)


def pixel_size(header: fits.Header) -> tuple[float, float] | None:
    """Arcseconds per pixel along y and x."""
    from astropy import wcs

    with warnings.catch_warnings(action="ignore"):
        try:
            sky = wcs.WCS(header, naxis=2)
            if sky.has_celestial:
                across, down = 3600 * wcs.utils.proj_plane_pixel_scales(sky)
                return float(down), float(across)
        except Exception:  # wcslib raises many kinds; a broken WCS must not hide the pixels.
            pass
    for key in ("PIXSCALE", "SECPIX"):
        size = header.get(key)
        if isinstance(size, int | float) and 0 < size < math.inf:
            return float(size), float(size)
    return None


def tidy(header: fits.Header) -> fits.Header:
    """A copy in which each card is legal; one that cannot be mended becomes a comment."""
    cards = []
    for card in header.cards:
        try:
            card.verify("silentfix+exception")
            cards.append(fits.Card.fromstring(card.image))
        except (fits.VerifyError, ValueError):
            text = f"{card.keyword} {getattr(card, '_image', '')[8:].strip()}"
            cards.append(fits.Card("COMMENT", printable(text)))
    return fits.Header(cards)


def carried_over(cards: str) -> fits.Header:
    source = fits.Header.fromstring(cards)
    return fits.Header([card for card in source.cards if not _STALE.fullmatch(card.keyword)])


def add_history(header: fits.Header, picture: Picture) -> None:
    recipe = json.loads(picture.recipe)
    model = ", ".join(
        f"{key}={value}" for key, value in recipe["model"].items() if value is not None
    )
    text = f"Restored by napari-l1deblur: {model[:600]}, boundary={recipe['boundary']}"
    for line in textwrap.wrap(printable(text), 70):
        header.add_history(line)


def printable(text: str) -> str:
    return re.sub(r"[^ -~]", "?", text)
