"""A checked request: an image, and everything needed to restore any block of it."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import inputs, memory
from .arrays import Array, Region, Shape
from .axes import blurred_axes, channel_axis
from .models import Auto, Model, NoiseBound, PerChannel
from .observation import Observation
from .operators.geometry import BOUNDARIES, Boundary
from .operators.partial_fourier import PartialFourier
from .result import Recipe

# Picks one index on each independent axis and a range on each blurred one.
Block = tuple[int | slice, ...]


@dataclass(frozen=True, eq=False)
class Job:
    """``image``, ``mask`` and ``background`` may be lazy; only blocks of them are read."""

    image: Any
    mask: Any
    background: Any  # A number, an array that broadcasts to the image, or "estimate".
    boundary: Boundary
    axes: Shape
    channel_axis: int | None
    # One for each channel, or one for all.
    kernels: tuple[Array, ...]
    models: tuple[Model, ...]
    dtype: np.dtype
    sampling: PartialFourier | None = None
    # Sentences on what in the PSF may harm the result.
    concerns: tuple[str, ...] = ()
    # What making the automatic choices showed that the user could do better.
    advice: str = ""

    @classmethod
    def checked(cls, image: Any, mask: Any, recipe: Recipe) -> "Job":
        psf, model = recipe.psf, recipe.model
        sampling = psf if isinstance(psf, PartialFourier) else None
        image = inputs.as_array(image)
        inputs.check_image(image, kspace=sampling is not None)
        if recipe.boundary not in BOUNDARIES:
            raise ValueError(f"boundary must be one of {BOUNDARIES}, not {recipe.boundary!r}.")
        if not isinstance(model, Model | PerChannel):
            raise TypeError(f"model must be a model such as Auto() or Sparse(), not {model!r}.")
        models = model.models if isinstance(model, PerChannel) else (model,)
        if sampling is not None:
            image, psf = _on_grid(image, sampling), np.ones((1,) * sampling.ndim)
        checked = [inputs.checked_psf(each) for each in (psf if _is_per_channel(psf) else [psf])]
        kernels = tuple(kernel for kernel, _ in checked)
        if len({kernel.ndim for kernel in kernels}) > 1:
            raise ValueError("The PSFs of the channels must have the same number of axes.")
        axes = blurred_axes(recipe.axes, len(image.shape), kernels[0].ndim)
        named = model.axis if isinstance(model, PerChannel) else recipe.channel_axis
        job = cls(
            image,
            _checked_mask(mask, image.shape),
            _checked_background(recipe.background, models[0], image.shape, sampling is not None),
            recipe.boundary,
            axes,
            channel_axis(named, image.shape, axes, {len(kernels), len(models)} - {1}),
            kernels,
            models,
            inputs.working_dtype(image.dtype, recipe.dtype),
            sampling,
            tuple(concern for _, concerns in checked for concern in concerns),
        )
        job._check_models()
        return job

    def warn(self) -> None:
        """Raise the concerns as warnings, at the caller of the public function."""
        for concern in self.concerns:
            warnings.warn(concern, stacklevel=3)

    def _check_models(self) -> None:
        def fitting(bound: Array) -> Array:
            inputs.check_fits("A bound", bound, self.shape)
            return bound

        for channel in range(self.channels):
            self.model(channel).with_arrays(fitting).check(self.kernel(channel))
        if self.sampling is None:
            return
        if not all(isinstance(model, NoiseBound | Auto) for model in self.models):
            raise ValueError("Only the NoiseBound model restores k-space (PartialFourier) data.")
        if self.plane_shape != self.sampling.mask.shape:
            raise ValueError(
                f"The k-space data have shape {self.plane_shape}, and the sampling mask "
                f"{self.sampling.mask.shape}. They must match."
            )
        if self.mask is not None or np.any(self.background != 0):
            raise ValueError("k-space data take no mask or background; edit the sampling mask.")

    @property
    def shape(self) -> Shape:
        return tuple(self.image.shape)

    @property
    def plane_shape(self) -> Shape:
        return tuple(self.shape[a] for a in self.axes)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    def planes(self) -> list[Block]:
        """Each independent image, whole."""
        counts = [1 if a in self.axes else n for a, n in enumerate(self.shape)]
        return [
            tuple(slice(0, self.shape[a]) if a in self.axes else i for a, i in enumerate(index))
            for index in np.ndindex(*counts)
        ]

    def channel(self, block: Block) -> int:
        index = 0 if self.channel_axis is None else block[self.channel_axis]
        assert isinstance(index, int)
        return index

    def model(self, channel: int) -> Model:
        return self.models[channel % len(self.models)]

    def precision(self, channel: int) -> np.dtype:
        return np.dtype(np.float64) if self.model(channel).needs_float64 else self.dtype

    def kernel(self, channel: int) -> Array:
        return inputs.trimmed(self.kernels[channel % len(self.kernels)], self.precision(channel))

    def working_bytes(self, shape: Shape) -> float:
        """Peak memory while one block of this shape is solved."""
        return max(
            self.model(c).copies(len(shape))
            * self.precision(c).itemsize
            * memory.padded_pixels(shape, self.kernel(c).shape)
            for c in range(self.channels)
        )

    def bytes_in_one_piece(self) -> float:
        """Peak memory when every plane is solved whole and the result is held."""
        several = math.prod(self.shape) > math.prod(self.plane_shape)
        held = math.prod(self.shape) * (self.dtype.itemsize + 2) * several
        return self.working_bytes(self.plane_shape) + held

    def cut(self, values: Any, block: Block) -> Array:
        """A block of anything that broadcasts to the image, with its axes in the PSF's order."""
        own = tuple(values.shape)
        index = [
            i if n > 1 else slice(None) if isinstance(i, slice) else 0
            for i, n in zip(block[len(block) - len(own) :], own, strict=True)
        ]
        shape = [i.stop - i.start for i in block if isinstance(i, slice)]
        piece = np.asanyarray(values[tuple(index)])
        if np.ma.isMaskedArray(piece):
            piece = np.where(np.ma.getmaskarray(piece), np.nan, piece.data)
        return np.broadcast_to(piece, shape).transpose(np.argsort(np.argsort(self.axes)))

    def cropped(self, region: Region) -> "Job":
        """The job for a box of the image, which is read now."""

        def crop(values: Any) -> Any:
            if not np.ndim(values):
                return values
            spans = zip(region[-len(values.shape) :], values.shape, strict=True)
            return np.asanyarray(values[tuple(r if n > 1 else slice(None) for r, n in spans)])

        image = crop(self.image)
        whole = all(image.shape[axis] == self.shape[axis] for axis in self.axes)
        return replace(
            self,
            image=image,
            mask=crop(self.mask),
            background=crop(self.background),
            boundary=self.boundary if whole else "unknown",
            models=tuple(model.with_arrays(crop) for model in self.models),
        )

    def uncut(self, piece: Array) -> Array:
        """A block with its axes back in the image's order."""
        return piece.transpose(np.argsort(self.axes))

    def observe(self, block: Block) -> Observation | None:
        """One block, ready for a solver; None if no pixel of it is trusted."""
        channel, image = self.channel(block), self.cut(self.image, block)
        if self.sampling is not None:
            if not np.isfinite(image[self.sampling.mask]).all():
                raise ValueError(
                    "Some k-space samples are NaN or infinite; unset them in the mask."
                )
            return Observation.of_kspace(image, self.sampling, self.dtype)
        background, trusted = self.background_of(block), np.isfinite(image)
        if self.mask is not None:
            trusted &= self.cut(self.mask, block) != 0
        if isinstance(background, np.ndarray):
            trusted &= np.isfinite(background)
            background = np.nan_to_num(background, posinf=0, neginf=0)
        if not trusted.any():
            return None
        kept = None if trusted.all() else np.ascontiguousarray(trusted)
        boundary = self.boundary if image.shape == self.plane_shape else "unknown"
        return Observation.of(image, kept, self.kernel(channel), boundary, background)

    def background_of(self, block: Block) -> Array | float:
        """A block's background; 0 while it has yet to be estimated."""
        if isinstance(self.background, str):
            return 0.0
        if isinstance(self.background, float):
            return self.background
        piece = self.cut(self.background, block)
        return piece.astype(np.float64) if any(piece.strides) else float(piece.flat[0])

    def model_of(self, block: Block) -> Model:
        return self.model(self.channel(block)).with_arrays(lambda array: self.cut(array, block))

    def recipe(self) -> Recipe:
        model: Model | PerChannel = self.models[0]
        if self.channel_axis is not None and len(self.models) > 1:
            model = PerChannel(self.channel_axis, self.models)
        psf = self.sampling or (self.kernels[0] if len(self.kernels) == 1 else list(self.kernels))
        channel_axis = self.channel_axis if len(self.kernels) > 1 else None
        # Counted from the end, the axes also fit a series of such images.
        axes = tuple(axis - len(self.shape) for axis in self.axes)
        return Recipe(
            psf, model, self.boundary, axes, channel_axis, self.background, self.dtype.name
        )

    def with_choices(self, models: list[Model], levels: list[float]) -> "Job":
        """The job once each channel has its resolved model and, if estimated, its background."""
        background = self.background
        if isinstance(background, str):
            shape = [len(levels) if a == self.channel_axis else 1 for a in range(len(self.shape))]
            background = levels[0] if len(levels) == 1 else np.reshape(levels, shape)
        shared = all(model == models[0] for model in models[1:])
        return replace(self, models=tuple(models[:1] if shared else models), background=background)


def nothing_trusted() -> ValueError:
    return ValueError(
        "The image has no usable pixel: all are NaN, infinite or masked out. "
        "The mask must be True where a pixel is trusted."
    )


def _is_per_channel(psf: Any) -> bool:
    return (
        isinstance(psf, list | tuple)
        and bool(psf)
        and all(getattr(kernel, "ndim", 0) >= 2 for kernel in psf)
    )


def _on_grid(kspace: Any, sampling: PartialFourier) -> Any:
    """Samples may also come as the vector ``kspace[mask]``."""
    if tuple(kspace.shape) != (sampling.mask.sum(),) or sampling.mask.shape == kspace.shape:
        return kspace
    grid = np.zeros(sampling.mask.shape, kspace.dtype)
    grid[sampling.mask] = kspace
    return grid


def _checked_mask(mask: Any, shape: Shape) -> Any:
    if mask is not None:
        mask = inputs.as_array(mask)
        inputs.check_fits("The mask", mask, shape)
    return mask


def _checked_background(background: Any, model: Model, shape: Shape, kspace: bool) -> Any:
    if background is None:
        return "estimate" if model.estimates_background and not kspace else 0.0
    if isinstance(background, str) and background == "estimate":
        return background
    values = inputs.as_array(background)
    if np.dtype(values.dtype).kind not in "uif" or not (values.shape or np.isfinite(values)):
        raise ValueError(
            f"background must be a finite number, an array or 'estimate', not {background!r}."
        )
    inputs.check_fits("The background", values, shape)
    return values if values.shape else float(values)
