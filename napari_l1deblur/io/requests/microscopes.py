"""Microscopes that the user has saved under a name, for files that record no optics."""

import inspect
import math
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...reporting.wording import worded
from .. import configuration
from ..errors import FileError
from ..picture import Picture
from .psf_request import NAMES, OPTICS, SWITCHES, from_optics, usual_spelling

_FILE = "microscopes"
_SWITCHES, _SIZES = (*SWITCHES, "planar"), ("pixel_size", "z_step")
_WAVELENGTHS = ("wavelength", "excitation", "depletion")


@dataclass(frozen=True)
class Microscope:
    """One of ``OPTICS`` with its function's arguments, all lengths in micrometres.

    ``wavelength`` may be a list, with one for each channel. ``pixel_size`` and ``z_step`` serve
    images that lack their own, and ``planar`` asks for a 2D PSF even for a stack.
    """

    name: str
    kind: str
    options: dict[str, Any]

    def __post_init__(self) -> None:
        if self.kind not in OPTICS:
            raise ValueError(f"Its kind must be one of {', '.join(OPTICS)}, not {self.kind!r}.")
        own = inspect.signature(OPTICS[self.kind]).parameters
        known = [*(key for key in own if key not in ("voxel_size", "shape")), *_SIZES, *_SWITCHES]
        needed = [key for key in known if key in own and own[key].default is own[key].empty]
        if missing := [key for key in needed if key not in self.options]:
            raise ValueError(f"It lacks {' and '.join(missing)}.")
        for key, value in self.options.items():
            if key not in known:
                raise ValueError(f"It cannot have {key!r}, only {', '.join(dict.fromkeys(known))}.")
            _check(key, value)

    def psf(self, image: Picture, channel: tuple[int, int] | None = None) -> tuple[Any, str]:
        """As a ``PSFMaker``. Of split channels, ``channel`` says which of how many this is."""
        options = {k: v for k, v in self.options.items() if k not in (*_SIZES, "planar")}
        ndim = 2 if self.options.get("planar") else None
        image, note = self._sized(image, ndim)
        axis, colours = image.channel_axis, np.ravel(options.get("wavelength", [])).tolist()
        count = channel[1] if channel else 1 if axis is None else image.shape[axis]
        if len(colours) not in (0, 1, count):
            raise ValueError(
                f"The microscope {self.name!r} has {len(colours)} wavelengths, and the image has "
                f"{count} channel{'s' if count > 1 else ''}. Save one with a wavelength for each."
            )
        colours = [colours[channel[0]]] if channel and len(colours) > 1 else colours
        each = [options | {"wavelength": colour} for colour in colours] or [options]
        psfs, notes = zip(
            *(from_optics(self.kind, image, ndim=ndim, **x) for x in each), strict=True
        )
        said = f"The PSF is that of the saved microscope {self.name}."
        return list(psfs) if len(psfs) > 1 else psfs[0], worded(said, note, *notes)

    def _sized(self, image: Picture, ndim: int | None) -> tuple[Picture, str]:
        """The image's own sizes win."""
        sizes, taken = list(image.pixel_size(ndim)), []
        pixel, step = map(self.options.get, _SIZES)
        if pixel and not image.unit:
            sizes[-2:], taken = [pixel, pixel], ["pixel size"]
        if step and len(sizes) == 3 and (math.isnan(sizes[0]) or taken):
            sizes[0], taken = step, [*taken, "z step"]
        if not taken or not (image.unit == "micrometer" or "pixel size" in taken):
            return image, ""
        note = f"The image has no {' or '.join(taken)}, so the microscope's is used."
        return image.with_voxel_size(sizes), note


def _check(key: str, value: Any) -> None:
    values = value if key == "wavelength" and isinstance(value, list) and value else [value]
    are_numbers = all(type(x) in (int, float) and 0 <= x < math.inf for x in values)
    if key in _SWITCHES:
        allowed, holds = "true or false", isinstance(value, bool)
    elif key == "scan_axis":
        allowed, holds = "x or y", value in ("x", "y")
    elif key in _WAVELENGTHS:
        allowed, holds = "in µm, such as 0.52", are_numbers and all(0.1 <= x < 10 for x in values)
    else:
        allowed, holds = "a number of at least 0, without quotes", are_numbers
    if not holds:
        raise ValueError(f"Its {key} must be {allowed}, not {value!r}.")


def names() -> list[str]:
    return sorted(configuration.read(_FILE), key=_plain)


def find(name: str) -> Microscope | None:
    """Whatever the name's case."""
    for saved, entry in configuration.read(_FILE).items():
        if _plain(saved) == _plain(name):
            options = dict(entry) if isinstance(entry, dict) else {}
            try:
                kind = usual_spelling("-".join(_plain(str(options.pop("kind", ""))).split()))
                return Microscope(saved, kind, options)
            except ValueError as error:
                path = configuration.path_of(_FILE)
                raise FileError(f"The microscope {saved!r} in {path} is faulty. {error}") from None
    return None


def save(microscope: Microscope) -> None:
    """It replaces any of the same name."""
    name = microscope.name.strip()
    if not name or ":" in name or usual_spelling(name) in NAMES:
        raise ValueError(
            f"Give the microscope a name of its own, such as Room 12 60x: one without a colon, and "
            f"none of {', '.join(NAMES)}."
        )
    configuration.write(
        _FILE, _others(name) | {name: {"kind": microscope.kind} | microscope.options}
    )


def forget(name: str) -> None:
    configuration.write(_FILE, _others(name))


def _others(name: str) -> dict[str, Any]:
    return {k: v for k, v in configuration.read(_FILE).items() if _plain(k) != _plain(name)}


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
