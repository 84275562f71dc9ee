"""The first stage: from the arguments to a job, or an error that names the cause and the remedy."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import inputs
from ..arrays import Array, Shape
from ..axes import place
from ..diagnosis.pixels.mosaic import mosaic_concern
from ..memory import absurdity
from ..models import Model, PerChannel
from ..notes import Fact, Note
from ..operators.blurs.convolution import Uniform
from ..operators.blurs.varying import Varying
from ..operators.geometry import BOUNDARIES
from ..operators.kernels import plane_of_focus
from ..operators.operator import Blur
from ..optics.instrument import Optics
from .job import Job
from .recipe import Recipe
from .reuse import checked_made_for, crops, reuse, traits

_MEDIAN_SAMPLES = 2**22  # The median of a larger plane is that of evenly spaced pixels.


class Acquisition(NamedTuple):
    """What a file says of how its image was taken."""

    optics: Optics | None = None
    scale: tuple[float, ...] = ()  # On each of the image's axes, and NaN where it is not known.
    unit: str = ""


def check(image: Any, recipe: Recipe, mask: Any = None, variance: Any = None) -> Job:
    image, model = inputs.as_array(image), recipe.model
    if recipe.boundary not in BOUNDARIES:
        raise ValueError(f"boundary must be one of {BOUNDARIES}, not {recipe.boundary!r}.")
    if not isinstance(model, Model | PerChannel):
        raise TypeError(f"model must be a model such as Auto() or Sparse(), not {model!r}.")
    models = models_of(model)
    blurs, concerns = blurs_of(recipe.psf)
    inputs.check_image(image, complex_too=not blurs[0].is_local)
    image = blurs[0].arranged(image)
    shape = tuple(image.shape)
    if absurd := absurdity(shape):
        raise MemoryError(absurd)
    counts = {len(blurs), len(models)} - {1}
    placed = place(shape, blurs[0].ndim, recipe.axes, given_channel(recipe), counts)
    axes = placed.blurred
    blurs, flattened = _in_focus(blurs, shape[axes[0]])
    outside = _nodes_outside(blurs, tuple(shape[a] for a in axes))
    variance = checked_variance(variance, shape)
    medians, notes = (None, ()) if variance is None else _median_variance(variance, shape, axes)
    estimates = any(model.estimates_background for model in models) and blurs[0].is_local
    job = Job(
        image,
        per_pixel("The mask", mask, shape),
        variance,
        medians,
        _background(recipe.background, estimates),
        recipe.boundary,
        axes,
        placed.channel,
        blurs,
        models,
        inputs.working_dtype(image.dtype, recipe.dtype),
        tuple(filter(None, (*concerns, placed.concern))),
        tuple(filter(None, (*placed.assumed, flattened, outside, *notes))),
        background_is_open=recipe.background is None,
    )
    job = _compared_with_recipe(job, recipe.made_for) if job.is_local else job
    if hasattr(job.background, "shape"):  # Only now, as another image's is measured anew.
        inputs.check_fits("The background", job.background, shape)
    _check_models(job)
    return job


def models_of(model: Model | PerChannel) -> tuple[Model, ...]:
    return model.models if isinstance(model, PerChannel) else (model,)


def given_channel(recipe: Recipe) -> int | None:
    return recipe.model.axis if isinstance(recipe.model, PerChannel) else recipe.channel_axis


def nothing_trusted() -> ValueError:
    return ValueError(
        "The image has no usable pixel: all are NaN, infinite or masked out. "
        "The mask must be True where a pixel is trusted."
    )


def blurs_of(psf: Any) -> tuple[tuple[Blur, ...], tuple[str, ...]]:
    """One for each channel or one for all, and how they may harm the result."""
    listed = isinstance(psf, list | tuple) and bool(psf)
    per_channel = listed and all(getattr(kernel, "ndim", 0) >= 2 for kernel in psf)
    blurs, concerns = list[Blur](), list[str]()
    for given in psf if per_channel else [psf]:
        if isinstance(given, Varying) and len(given.every_kernel) == 1:
            given = given.kernel
        if not isinstance(given, Blur):
            kernel, own = inputs.checked_psf(given)
            given, concerns = Uniform(kernel), concerns + own
        blurs.append(given)
        concerns += given.concerns
    if len({blur.ndim for blur in blurs}) > 1:
        raise ValueError("The PSFs of the channels must have the same number of axes.")
    return tuple(blurs), tuple(concerns)


def _in_focus(blurs: tuple[Blur, ...], depth: int) -> tuple[tuple[Blur, ...], Note]:
    """One plane cannot tell which depth its light came from, and would be given that of all."""

    def is_deep(blur: Blur) -> bool:
        return blur.ndim == 3 and len(blur.kernel) > 1

    def brightest_plane(kernel: Array) -> Array:
        plane = plane_of_focus(kernel)[None]
        return np.asarray(plane / plane.sum())

    def flattened(blur: Blur) -> Blur:
        if isinstance(blur, Varying):
            return blur.changed(brightest_plane)
        return Uniform(brightest_plane(blur.kernel))

    if depth > 1 or not any(map(is_deep, blurs)):
        return blurs, ""
    flat = tuple(flattened(each) if is_deep(each) else each for each in blurs)
    return flat, Fact.PLANE_OF_FOCUS


def _nodes_outside(blurs: tuple[Blur, ...], plane: Shape) -> str:
    """A varying PSF belongs to one field of view, and this may be another."""
    for blur in blurs:
        if not isinstance(blur, Varying):
            continue
        for nodes, n, own in zip(blur.nodes, plane, blur.field or plane, strict=True):
            if len(nodes) > 1 and (own != n or nodes[0] < -n / 4 or nodes[-1] > 1.25 * n):
                return (
                    f"The PSF's nodes run from {nodes[0]:g} to {nodes[-1]:g} on an axis of {n} "
                    "pixels; they are taken to count from this image's first pixel."
                )
    return ""


def _compared_with_recipe(job: Job, made_for: Any) -> Job:
    samples, resolved = crops(job.image, job.axes), all(m.is_resolved for m in job.models)
    found = reuse(traits(samples), checked_made_for(made_for), job.background, resolved)
    return replace(
        job,
        background=found.background,
        made_for=found.made_for,
        concerns=(*job.concerns, *found.concerns, *mosaic_concern(samples)),
        notes=(*job.notes, *found.notes),
    )


def _check_models(job: Job) -> None:
    def fitting(bound: Array) -> Array:
        inputs.check_fits("A bound", bound, job.shape)
        return bound

    for channel in range(job.channels):
        model = job.model(channel).with_arrays(fitting)
        model.check(job.blur(channel), weighted=job.variance is not None)
    extras = job.mask is not None or job.variance is not None
    if not job.is_local and (extras or np.any(job.background != 0)):
        raise ValueError(
            "These data are not pixels, so they take no mask, variance or background. "
            "Edit the sampling mask instead."
        )


def per_pixel(name: str, values: Any, shape: Shape) -> Any:
    if values is not None:
        values = inputs.as_array(values)
        inputs.check_fits(name, values, shape)
    return values


def checked_variance(variance: Any, shape: Shape) -> Any:
    variance = per_pixel("The variance", variance, shape)
    if variance is not None and np.dtype(variance.dtype).kind not in "uif":
        raise ValueError(f"The variance must hold real numbers, not {variance.dtype} values.")
    return variance


def _median_variance(variance: Any, shape: Shape, axes: Shape) -> tuple[Array, tuple[Note, ...]]:
    """That of each plane, shaped to broadcast to the image; and a note if some are zero."""
    own = (1,) * (len(shape) - len(variance.shape)) + tuple(variance.shape)
    stride = math.ceil((math.prod(own[a] for a in axes) / _MEDIAN_SAMPLES) ** (1 / len(axes)))
    medians, zeros = np.ones([1 if a in axes else n for a, n in enumerate(own)]), False
    for plane in np.ndindex(medians.shape):
        index = [slice(None, None, stride) if a in axes else i for a, i in enumerate(plane)]
        piece = np.asanyarray(variance[tuple(index[len(own) - len(variance.shape) :])], float)
        values = np.ma.filled(piece, np.nan)
        if (values < 0).any():
            raise ValueError(
                "The variance holds negative values. Give the square of each pixel's error, "
                "and NaN where a pixel is not to be trusted."
            )
        zeros |= bool((values == 0).any())
        usable = values[np.isfinite(values) & (values > 0)]
        medians[plane] = np.median(usable) if usable.size else 1.0
    return medians, (Fact.ZERO_VARIANCE,) if zeros else ()


def _background(background: Any, estimates: bool) -> Any:
    if background is None:
        return "estimate" if estimates else 0.0
    if isinstance(background, str) and background == "estimate":
        return background
    values = inputs.as_array(background)
    if np.dtype(values.dtype).kind not in "uif" or not (values.shape or np.isfinite(values)):
        raise ValueError(
            f"background must be a finite number, an array or 'estimate', not {background!r}."
        )
    return values if values.shape else float(values)
