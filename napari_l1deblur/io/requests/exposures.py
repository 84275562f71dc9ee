"""From pictures to the exposures of a combination: for scripts, the viewer and the command."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...engine.arrays import Array
from ...engine.axes import HOW_TO_NAME
from ...engine.combining.grids import fine_psf
from ...engine.combining.request import Exposure, checked_bins, one_for_each
from ...engine.inputs import as_array, check_image
from ...engine.notes import Note
from ...engine.planning.check import blurs_of
from ...engine.planning.job import Job
from ...engine.planning.recipe import Combination, Recipe
from ...reporting.wording import notes_in
from ..picture import Picture, finer
from .preparing import job_for_script, with_variance
from .psf_pictures import fitted

# In pixels: how far a rotation or another pixel size may move the frame's corners. Less refuses
# the scatter between plate solutions; more smears the corners.
_WARP = 1.0


class Named(NamedTuple):
    name: str
    picture: Picture
    mask: Any = None  # Beside the picture's own.


def for_script(images: Any, masks: Any, variances: Any) -> list[Named]:
    if isinstance(images, Picture):
        named = frames_of([Named("the image", images)])
    elif len(shape := getattr(images, "shape", ())) == 2:
        named = [Named("the image", Picture(as_array(images)))]
    elif isinstance(images, str) or not (shape or hasattr(images, "__iter__")):
        raise TypeError("images must be a list of arrays, or of pictures from io.read.")
    else:
        named = []
        for k, image in enumerate(images):
            picture = image if isinstance(image, Picture) else Picture(as_array(image))
            file = f" ({picture.source.paths[0].name})" if picture.source else ""
            named.append(Named(f"exposure {k}{file}", picture))
    masks = one_for_each("masks", masks, len(named))
    variances = one_for_each("variances", variances, len(named))
    return [
        Named(name, picture if variance is None else with_variance(picture, variance), mask)
        for (name, picture, _), mask, variance in zip(named, masks, variances, strict=True)
    ]


def frames_axis(picture: Picture, is_alone: bool) -> int | None:
    """That of time; or for a picture that has no company, the first that has no name."""
    long = [letter if n > 1 else "" for letter, n in zip(picture.axes, picture.shape, strict=True)]
    return next((long.index(x) for x in ("TQ" if is_alone else "T") if x in long), None)


def frames_of(images: Sequence[Named]) -> list[Named]:
    """With each series replaced by its frames."""
    found = []
    for name, picture, _ in images:
        if (axis := frames_axis(picture, len(images) == 1)) is None:
            found.append(Named(name, picture))
            continue
        for k in range(picture.shape[axis]):
            found.append(Named(f"frame {k} of {name}", _frame(picture, axis, k)))
    return found


def _frame(picture: Picture, axis: int, k: int) -> Picture:
    changes: dict[str, Any] = {"coarser": ()}
    if (beam := picture.beam) and beam.sizes.ndim > 1:
        changes["beam"] = replace(beam, sizes=beam.sizes.take(k, axis, mode="clip"))
    for key in ("data", "mask", "variance"):
        if (values := getattr(picture, key)) is not None:
            whole: Any = values if key == "data" else np.broadcast_to(values, picture.shape)
            changes[key] = whole[(*[slice(None)] * axis, k)]
    for key in ("axes", "scale", "origin"):
        changes[key] = getattr(picture, key)[:axis] + getattr(picture, key)[axis + 1 :]
    return replace(picture, **changes)


def check_company(images: Sequence[Named], upsample: Any) -> None:
    """A click or a command that would only restore one image has mistaken its axes."""
    if len(images) == 1 and np.max(upsample) == 1:
        raise ValueError(
            f"{images[0].name} is a single exposure. Add the others, or raise upsample. If its "
            f"planes are the exposures, name that axis T, {HOW_TO_NAME}."
        )


def prepared(
    images: Sequence[Named], asked: Combination, *, upside_down: bool = False
) -> tuple[list[Exposure], Combination, tuple[Note, ...]]:
    """The first arguments of ``combined``. A PSF may also be a picture or a ``PSFMaker``."""
    exposures, notes = list[Exposure](), list[Note]()
    for name, picture, mask in images:
        check_image(picture.data)
        start = _start(images[0].picture, picture, name) if exposures else np.zeros(2)
        start[0] *= -1 if upside_down else 1
        exposures.append(Exposure(picture.data, name, partial(_job, picture, mask), start))
    if asked.psfs is None:
        return exposures, asked, ()
    is_shared = getattr(asked.psfs, "ndim", 0) == 2
    psfs = one_for_each(
        "psfs", [asked.psfs] * len(images) if is_shared else asked.psfs, len(images)
    )
    for k, (psf, (_, picture, _)) in enumerate(zip(psfs, images, strict=True)):
        if isinstance(psf, Picture) or callable(psf):
            psfs[k], note = _made(psf, picture, asked.upsample)
            notes += notes_in(note) if k == 0 else ()
    return exposures, replace(asked, psfs=psfs), tuple(notes)


def _job(picture: Picture, mask: Any, recipe: Recipe, values: Any) -> Job:
    return job_for_script(replace(picture, data=values), recipe, mask, None)


def _made(psf: Any, picture: Picture, upsample: Any) -> tuple[Any, str]:
    """On the result's grid. A maker gives it in the exposure's pixels."""
    made, note = psf(picture) if callable(psf) else fitted(psf, picture)
    blurs = blurs_of(made)[0]
    bins = checked_bins(upsample, blurs[0].ndim)
    if callable(psf):
        return [fine_psf(blur.kernel, bins) for blur in blurs], note
    factors = dict(zip(picture.spatial_axes(len(bins)), bins, strict=True))
    shape = tuple(n * factors.get(axis, 1) for axis, n in enumerate(picture.shape))
    return fitted(psf, finer(picture, shape))


def _start(first: Picture, picture: Picture, name: str) -> Array:
    """The shift in y and x that the headers tell. It refuses what no shift can align."""
    if len(picture.shape) != len(first.shape) or len(first.shape) < 2:
        return np.zeros(2)  # The engine says what is wrong.
    middle = np.array([first.shape[axis] for axis in first.spatial_axes(2)]) / 2
    start, steps = np.zeros(2), np.eye(2)
    if first.unit and picture.unit == first.unit:
        steps = np.diag(np.divide(first.pixel_size(2), picture.pixel_size(2)))
        if "Z" in first.axes and "Z" in picture.axes:
            depths = first.pixel_size()[0], picture.pixel_size()[0]
            if abs(depths[0] / depths[1] - 1) * first.shape[first.axes.index("Z")] > 2 * _WARP:
                raise ValueError(
                    f"The planes of {name} are {depths[1]:.4g} apart, and those of the first "
                    f"exposure {depths[0]:.4g}. Resample it to the same z step."
                )
    if first.header and picture.header:
        from ..fits.regridding import same_places

        places = same_places(first.header, picture.header, middle + [[0, 0], *np.eye(2)])
        if places is not None:
            start, steps = places[0] - middle, (places[1:] - places[0]).T
    corners = middle * [[1, 1], [1, -1]]
    if np.linalg.norm(corners @ steps.T - corners, axis=1).max() <= _WARP:
        return start
    turn = np.degrees(np.arctan2(steps[0, 1] - steps[1, 0], steps.trace()))
    area = np.linalg.det(steps)
    how = f"is rotated by {abs(turn):.2f}°, and its pixel size is {abs(area) ** -0.5:.4g} times as "
    how = "is mirrored" if area < 0 else f"{how}large"
    raise ValueError(
        f"Against the first exposure, {name} {how}. Only shifts are handled: leave it out, or "
        "resample it onto the first one's grid."
    )
