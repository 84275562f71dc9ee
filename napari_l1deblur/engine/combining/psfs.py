"""The PSF of each exposure, as it is given or as its own image shows it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..notes import Fact, Note, PSFOrigin
from ..operators.blurs.convolution import Uniform
from ..operators.operator import Blur
from ..planning.check import blurs_of
from ..planning.recipe import Recipe
from .grids import fine_psf
from .request import Exposure, checked_bins

_SURE = ("points", "optics", "header")


class PSFs(NamedTuple):
    kernels: list[list[Array]]  # On the fine grid. For each exposure: one, or one for each channel.
    recipe: Recipe  # With the axes, if finding the PSFs has told them.
    notes: tuple[Note, ...] = ()
    concerns: tuple[str, ...] = ()
    measured: Array | None = None  # Which are an exposure's own; None if all were given.

    @property
    def are_estimated(self) -> bool:
        """Whether the first exposure by itself showed too little to be sure of its PSF."""
        return self.measured is not None and not _is_sure(self.notes)


def given_psfs(psfs: Sequence[Any], recipe: Recipe) -> PSFs:
    kernels, concerns = [], list[str]()
    for psf in psfs:
        if psf is None or isinstance(psf, Blur):
            raise ValueError(
                "psfs must hold an array for every exposure. A PSF that varies over the image "
                "cannot be combined; give its middle, or leave psfs out to have them found."
            )
        blurs, own = blurs_of(psf)
        kernels.append([blur.kernel for blur in blurs])
        concerns += own
    if len({own[0].ndim for own in kernels}) > 1 or kernels[0][0].ndim not in (2, 3):
        raise ValueError(
            "The PSFs must all have 2 axes, or all have 3. Give a list with one for each "
            "exposure, such as [psf] * len(images)."
        )
    return PSFs(kernels, recipe, (), tuple(dict.fromkeys(concerns)))


def found_psfs(
    exposures: Sequence[Exposure], recipe: Recipe, upsample: Any, tick: Callable[[], object]
) -> PSFs:
    """Stars, beads and optics tell each exposure's own. The others start from the first one's.

    A spectrum tells a width only roughly, while two exposures show exactly how theirs differ.
    """

    def found(exposure: Exposure) -> tuple[Recipe, list[Array], tuple[Note, ...]]:
        job = exposure.alone(recipe, exposure.image)
        made = replace(recipe, axes=job.axes, channel_axis=job.channel_axis)
        blurs, notes = job.blurs, job.notes
        bins = checked_bins(upsample, blurs[0].ndim)
        if not all(isinstance(blur, Uniform) for blur in blurs):
            notes = (*(replace(n, nodes=1) if isinstance(n, PSFOrigin) else n for n in notes),)
            notes += (Fact.ONE_PSF_FOR_THE_FIELD,)
        return made, [fine_psf(blur.kernel, bins) for blur in blurs], notes

    recipe, first, notes = found(exposures[0])
    kernels, measured = [first], [True]
    for exposure in exposures[1:]:
        tick()
        own, is_own = first, False
        if _is_sure(notes):
            try:
                _, own, its_notes = found(exposure)
                is_own = _is_sure(its_notes) and own[0].ndim == first[0].ndim
            except ValueError:  # It is blank, say, and will be dropped by name.
                pass
        kernels.append(own if is_own else first)
        measured.append(is_own)
    notes += (Fact.PSFS_MATCHED,) if len(exposures) > 1 else ()
    return PSFs(kernels, recipe, notes, (), np.array(measured))


def psfs_of_sum(total: Exposure, count: int, recipe: Recipe, upsample: Any) -> PSFs:
    """Each exposure starts from the PSF of their sum, which shows what dim ones do not."""
    found = found_psfs([total], recipe, upsample, lambda: None)
    notes = (*found.notes, Fact.PSF_OF_THE_SUM)
    return PSFs(found.kernels * count, found.recipe, notes, (), np.ones(count, bool))


def _is_sure(notes: Sequence[Note]) -> bool:
    origins = (note for note in notes if isinstance(note, PSFOrigin))
    return any(each.source in _SURE and Fact.BLENDED_PSF not in each.notes for each in origins)
