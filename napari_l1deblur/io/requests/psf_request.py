"""The PSF for a picture: from a formula, its optics, its own sources, or another picture."""

import inspect
import math
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ... import psf
from ...engine.arrays import Array
from ...engine.axes import MOST_CHANNELS
from ...engine.notes import Fact, Note, PSFByDepth, PSFOrigin
from ...engine.optics.from_optics import modelled, seen_upwards
from ...engine.optics.widths import fwhm_range
from ...engine.planning.channel_psfs import measure_each
from ...reporting.wording import width_in_words, worded
from ..files import read_image, read_recipe
from ..picture import NO_Z_STEP, Picture
from ..recipes.json_form import listed
from ..units import taken_for_micrometres
from .psf_pictures import fitted

FORMULAS: dict[str, Callable[..., Array]] = {
    "gaussian": lambda sigma, *more: psf.gaussian((sigma, *more) if more else sigma),
    "disc": lambda radius: psf.disc(radius),
    "motion": lambda length, angle=0.0: psf.motion(length, angle),
    "moffat": lambda fwhm, beta=2.5: psf.moffat(fwhm, beta),
    "airy": lambda radius: psf.airy(radius),
}
OPTICS: dict[str, Callable[..., Array]] = {
    "widefield": psf.widefield,
    "confocal": psf.confocal,
    "spinning-disc": psf.spinning_disc,
    "two-photon": psf.two_photon,
    "light-sheet": psf.light_sheet,
    "sted": psf.sted,
}
NAMES = (*FORMULAS, "seeing", *OPTICS, "optics", "sources")
# The fields of Optics that an instrument's function has under other names.
IN_OPTICS = {"wavelength": "emission", "spacing": "pinhole_spacing", "thickness": "sheet_thickness"}
SWITCHES = ("varying", "upwards", "vectorial")

# Gives the PSF, or one for each channel, and worded notes on it, which may be empty.
PSFMaker = Callable[[Picture], tuple[Any, str]]


def usual_spelling(name: str) -> str:
    return name.lower().replace("_", "-").replace("disk", "disc")


def parsed(text: str) -> PSFMaker:
    """From ``name:number,key=number,switch``, or the name of an image, a recipe or a microscope."""
    from . import microscopes  # They make their PSFs with this module.

    name, _, arguments = text.partition(":")
    if (name := usual_spelling(name)) not in NAMES:
        if arguments and name.replace("-", "").isalpha() and len(name) > 1:
            raise ValueError(
                f"There is no PSF called {name!r}. Give a file, or one of {', '.join(NAMES)}."
            )
        if not Path(text).is_file():
            if saved := microscopes.find(text):
                return saved.psf
            if not Path(text).exists() and (others := microscopes.names()):
                raise ValueError(
                    f"{text} is neither a file nor one of the microscopes {', '.join(others)}."
                )
        if text.lower().endswith(".json"):
            stored = read_recipe(text).psf
            return lambda image: (stored, "")
        return partial(fitted, read_image(text))
    try:
        return _maker(name, *_arguments(arguments))
    except (TypeError, ValueError) as error:
        cause = str(error).replace("<lambda>()", name).rstrip(".")
        raise ValueError(
            f"The PSF {text!r} is not understood: {cause}. Write it as in "
            "gaussian:1.5 or widefield:na=1.4,wavelength=0.52."
        ) from None


def _arguments(text: str) -> tuple[list[float], dict[str, Any]]:
    values, named = list[float](), dict[str, Any]()
    for word in filter(str.strip, text.split(",")):
        key, sign, value = map(str.strip, word.partition("="))
        if key in SWITCHES:
            named[key] = not sign or bool(float(value))
        elif sign:
            named[key] = value if key in ("scan_axis", "kind") else float(value)
        else:
            values.append(float(key))
    return values, named


def _maker(name: str, values: list[float], named: dict[str, Any]) -> PSFMaker:
    if name in FORMULAS:
        kernel = FORMULAS[name](*values, **named)
        return lambda image: (kernel, "")
    if name == "seeing":
        if len(values) != 1 or named:
            raise ValueError("it takes one bare number, the FWHM")
        return lambda image: (seeing(values[0], image), "")
    if name in ("sources", "optics"):
        stated = [field.name for field in fields(psf.Optics)]
        keys = ["varying", "bead_diameter"] if name == "sources" else ["depth", "upwards", *stated]
        if values or named.keys() - {*keys}:
            raise ValueError(f"it takes only {', '.join(keys)}, by name")
        return partial(measured if name == "sources" else recorded, **named)
    own = _own_names(name)
    placed = dict(zip(own, values, strict=False))
    if len(values) > len(placed) or placed.keys() & named.keys():
        raise ValueError(f"its bare numbers are {', '.join(own)}, each given once")
    named |= placed
    single = {key: value for key, value in named.items() if key not in ("varying", "upwards")}
    inspect.signature(OPTICS[name]).bind(voxel_size=1, **single)
    return partial(from_optics, name, **named)


def _own_names(name: str) -> tuple[str, ...]:
    """Two-photon's only wavelength is the laser's."""
    return "na", "excitation" if name == "two-photon" else "wavelength", "n_immersion"


def seeing(fwhm: float, image: Picture) -> Array:
    """``fwhm`` is in arcseconds if the image knows its pixel scale, else in pixels."""
    if image.unit != "arcsec":
        return psf.seeing(fwhm)
    size = image.pixel_size(2)[-1]
    if 0 < fwhm < size / 4:
        raise ValueError(
            f"A seeing of {fwhm:g} arcsec would fall within one pixel of {size:.4g} arcsec. "
            "Check the header's pixel scale, or give the PSF in pixels."
        )
    return psf.seeing(fwhm, size)


def has_beam(image: Picture) -> bool:
    """A result that is not yet saved still has its input's, which no longer blurs it."""
    was_restored = image.optics is not None and image.optics.deconvolved
    return image.beam is not None and image.beam.fits(image.shape) and not was_restored


def from_beam(image: Picture) -> tuple[Any, str]:
    """A radio map's, from its header: one PSF, or one for each channel if their beams differ."""
    beam, axis = image.beam, image.channel_axis
    assert beam is not None
    count = 1 if axis is None or beam.sizes.ndim == 1 else beam.sizes.shape[axis]
    kernels = [beam.kernel(axis, channel) for channel in range(count)]
    widths = np.concatenate([fwhm_range(kernel) for kernel in kernels])
    span = tuple(widths.min(axis=0).tolist()), tuple(widths.max(axis=0).tolist())
    origin = PSFOrigin("header", span, image.pixel_size(2), image.unit)
    return kernels if count > 1 else kernels[0], worded(origin)


def from_optics(
    name: str, image: Picture, *, ndim: int | None = None, **options: Any
) -> tuple[Any, str]:
    """One of ``OPTICS``, with its function's ``options``.

    ``varying`` gives a stack a PSF for each depth, from ``depth`` on and perhaps ``upwards``. It
    is the default where the sample's index differs and no one depth is named.
    """
    size, note = _voxel_size(image, ndim)
    wavelength = options[_own_names(name)[1]]
    width = wavelength / (2 * options["na"]) if options["na"] > 0 else math.inf
    if 0 < width < min(size[-2:]) / 8:
        raise ValueError(
            f"These optics give a PSF {width:.3g} µm wide, which falls within one pixel of "
            f"{size[-1]:.4g} µm. Check the wavelength, in µm, and give the true voxel size."
        )
    varying, upwards = options.pop("varying", None), options.pop("upwards", False)
    usual = inspect.signature(OPTICS[name]).parameters["n_immersion"].default
    options = {"n_immersion": usual} | {k: v for k, v in options.items() if v is not None}
    if varying is None:
        differs = options.get("n_sample", options["n_immersion"]) != options["n_immersion"]
        varying = differs and len(size) == 3 and not options.keys() & {"depth", "focus"}
    if not varying:
        kernel = OPTICS[name](voxel_size=size, **options)
        return seen_upwards(kernel) if upwards else kernel, note
    depth = options.pop("depth", 0.0)
    stated = {IN_OPTICS.get(key, key): value for key, value in options.items()}
    if other := stated.keys() - vars(psf.Optics()):
        raise ValueError(f"A PSF for each depth cannot take {', '.join(sorted(other))}.")
    optics = psf.Optics(name, **stated)
    return recorded(
        replace(image, optics=optics), depth, upwards, varying=True, ndim=ndim, typed=True
    )


def recorded(
    image: Picture,
    depth: float = 0.0,
    upwards: bool = False,
    *,
    varying: bool | None = None,
    ndim: int | None = None,
    typed: bool = False,
    **changes: Any,
) -> tuple[Any, str]:
    """From the optics in the image's file, with ``changes`` to their fields.

    By default a stack gets a PSF for each depth if the sample's index differs. ``typed`` says that
    the optics are the user's.
    """
    if image.optics is None:
        raise ValueError("The image's file records no optics. Choose a microscope, and give them.")
    optics, (size, note) = replace(image.optics, **changes), _voxel_size(image, ndim)
    planes = image.shape[image.spatial_axes(ndim)[0]] if varying is not False else None
    psfs, assumed, too_far = modelled(optics, size, depth, planes, upwards)
    origin = PSFOrigin("given" if typed else "optics", assumed=tuple(assumed), asked=True)
    notes: list[Note] = [note, origin, Fact.PLANES_TOO_FAR if too_far else ""]
    if optics.deconvolved:
        notes.append("The file was deconvolved before, so its optics overstate the blur.")
    if any(isinstance(each, psf.Varying) for each in psfs):
        notes.append(PSFByDepth(depth, upwards))
    elif varying and not too_far:
        raise ValueError(
            "A PSF for each depth needs a stack, and a sample index that differs from the "
            "immersion's: 1.33 for water, about 1.38 for cells."
        )
    return psfs if len(psfs) > 1 else psfs[0], worded(*notes)


def _voxel_size(image: Picture, ndim: int | None) -> tuple[tuple[float, ...], str]:
    """In micrometres, and a sentence if that unit is a guess."""
    size = image.pixel_size(ndim)
    if image.unit == "arcsec" or (not image.unit and np.allclose(size[-2:], 1)):
        raise ValueError(
            "The image does not say how large its voxels are, which this PSF needs. "
            "Give the voxel size, in micrometres."
        )
    if np.isnan(size).any():
        raise ValueError(NO_Z_STEP)
    return size, "" if image.unit else taken_for_micrometres(size[-1])


def measured(image: Picture, **options: Any) -> tuple[Any, str]:
    """From the sources in the middle frame of each channel."""
    made, _, note = from_sources(image, **options)
    return made, worded(note, describe_width(made, image))


def from_sources(
    image: Picture,
    points: Array | None = None,
    ndim: int | None = None,
    *,
    varying: bool = False,
    bead_diameter: float | None = None,
) -> tuple[Any, Array, str]:
    """Also the sources used. They and ``points`` are on the spatial axes; the diameter is in µm."""
    options: dict[str, Any] = {"varying": varying, "variance": image.variance}
    guess = ""
    if bead_diameter:
        size, guess = _voxel_size(image, ndim)
        options |= {"bead_diameter": bead_diameter, "voxel_size": size}
    axes = image.spatial_axes(ndim)
    made, places = measure_each(image.data, axes, image.channel_axis, image.mask, points, **options)
    nodes = max(len(each.every_kernel) for each in listed(made)) if varying else 1
    origin = PSFOrigin("points", points=len(places), nodes=nodes, asked=True)
    steady = "They show no variation." if varying and nodes == 1 else ""
    return made, places, worded(origin, steady, guess)


def describe_width(made: Any, image: Picture) -> str:
    """Of a PSF, or of each channel's; of a spectrum's, only the middle one."""
    psfs = listed(made)
    channels = range(len(psfs)) if len(psfs) <= MOST_CHANNELS else [len(psfs) // 2]
    return " ".join(
        f"The PSF's FWHM{f' in channel {c}' if len(psfs) > 1 else ''} is "
        f"{width_in_words(fwhm_range(psfs[c]), image.pixel_size(psfs[c].ndim), image.unit)}."
        for c in channels
        if getattr(psfs[c], "size", 0) != 1
    )
