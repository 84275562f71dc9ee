"""A run in the words of a paper's methods section, with the papers to cite."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from ..engine.models import (
    Bounded,
    LpLq,
    MixedNorm,
    Model,
    NoiseBound,
    Poisson,
    Sparse,
    TwoComponent,
)
from ..engine.notes import (
    Chose,
    Combined,
    Ended,
    Fact,
    FlagsFrom,
    PSFOrigin,
    Replicated,
    Tiled,
    VarianceFrom,
)
from ..engine.observation import Excluded
from ..engine.operators.operator import Blur
from ..engine.optics.widths import fwhm_range
from ..engine.planning.check import models_of
from ..engine.running.diagnoses import FINISHING, PREPARING, applied
from . import references as papers
from .references import Paper
from .status import excluded_among, is_one_pixel, psfs_of
from .wording import each_in_words, width_in_words, words

_KRYLOV = "majorisation-minimisation in a generalised Krylov subspace"
# Each solver's name, and its papers.
_SOLVERS: dict[str, tuple[str, tuple[Paper, ...]]] = {
    "admm": ("ADMM", (papers.ADMM,)),
    "l-bfgs": ("L-BFGS", (papers.L_BFGS,)),
    "richardson-lucy": ("the Richardson-Lucy iteration", (papers.RICHARDSON, papers.LUCY)),
    "interior-point": ("a primal-dual interior-point method", (papers.MIXED_NORMS,)),
    "mnp": ("the modified Newton projection method", (papers.NEWTON_PROJECTION,)),
    "mnp2": ("a Newton projection method with a shifted metric", (papers.NEWTON_PROJECTION,)),
    "tmp": ("the two-metric projection method", (papers.NEWTON_PROJECTION,)),
    "salsa": ("SALSA", (papers.SALSA,)),
    "fista": ("FISTA", (papers.FISTA,)),
    "gpsr": ("GPSR with Barzilai-Borwein steps", (papers.GPSR,)),
    "sparsa": ("SpaRSA", (papers.SPARSA,)),
    "cgist": ("CGIST", (papers.CGIST,)),
    "owlqn": ("OWL-QN", (papers.OWL_QN,)),
    "split-bregman": ("the split Bregman method", (papers.SPLIT_BREGMAN,)),
    "nesta": ("NESTA", (papers.NESTA,)),
    "reduced-newton": ("the reduced Newton method", (papers.REDUCED_NEWTON,)),
    "interior-newton": ("an interior Newton method", (papers.REDUCED_NEWTON,)),
    "projection": ("clipping the unconstrained minimiser", ()),
    "memory-gradient": (
        "majorisation-minimisation with memory-gradient steps",
        (papers.MAJORISATION, papers.MEMORY_GRADIENT),
    ),
    "fixed-gks": (_KRYLOV, (papers.MAJORISATION,)),
    "adaptive-gks": (_KRYLOV, (papers.KRYLOV, papers.MAJORISATION)),
    "irn": ("iteratively reweighted norms", (papers.IRN,)),
    "c-salsa": ("C-SALSA", (papers.C_SALSA,)),
}
_OBJECTIVES_PAPERS = {
    "MixedNorm": (papers.MIXED_NORMS,),
    "TwoComponent": (papers.TWO_COMPONENTS, papers.REWEIGHTING),
    "LpLq": (papers.KRYLOV,),
}
_EXCLUDED = {
    Excluded.NOT_FINITE: "blank",
    Excluded.MASKED: "masked",
    Excluded.NO_VARIANCE: "without a usable variance",
    Excluded.EMPTY_BORDER: "in an empty border",
    Excluded.SATURATED: "saturated",
    Excluded.OUTLIER: "outliers",
    Excluded.BAD_LINE: "in bad rows or columns",
    Excluded.DROPPED: "in exposures that were left out",
}
_ALLOWANCES = (Fact.CORRELATED_NOISE, Fact.HAZE_LEFT_IN, Fact.PLANE_OF_FOCUS)
_PRIORS = {
    "tv": "total variation",
    "gradient": "the ℓ1 norm of the first differences",
    "second": "the ℓ1 norm of the second differences",
    "hessian": "the norm of the Hessian",
    "adaptive": "an edge-preserving penalty on first and second derivatives",
    "roughness": "a roughness penalty on the square root of the image",
    "sparse-roughness": "an edge-preserving roughness penalty on the square root of the image",
    "oriented-roughness": "a roughness penalty on the square root of the image that follows edges",
    "l1": "the ℓ1 norm of the image",
    "haar": "the ℓ1 norm of the Haar coefficients",
}
_PENALISED = {"identity": "image", "framelet": "framelet coefficients"}
_BOUNDARIES = {
    "unknown": "The scene beyond the frame was estimated along with the image.",
    "reflect": "The scene was taken to be mirrored at the edges of the frame.",
    "periodic": "The scene was taken to repeat beyond the frame.",
    "zero": "The scene was taken to be empty beyond the frame.",
}


def methods(result: Any, changes: Sequence[str] = ()) -> str:
    """One paragraph, from the model as it was run, and any ``changes`` made as it was saved."""
    psfs, models = psfs_of(result), models_of(result.model)
    is_local = all(psf.is_local for psf in psfs if isinstance(psf, Blur))
    sentences = [f"The image was restored with napari-l1deblur {version('napari-l1deblur')}."]
    if is_local:
        origins = [note for note in result.notes if isinstance(note, PSFOrigin)]
        if all(origin.asked and not origin.points for origin in origins):
            sentences.append(_given_psf(psfs))
        sentences += [each.sentence for each in each_in_words(*result.notes) if each.in_methods]
        if _used_optics(result):
            sentences.append(
                f"The optics were modelled by vectorial diffraction ({papers.VECTORIAL_PSF})."
            )
        if any(isinstance(psf, Blur) and len(psf.every_kernel) > 1 for psf in psfs):
            sentences.append("The PSF varied from place to place.")
    else:
        sentences.append("The data were samples of k-space.")
    sentences += [*_weights_and_masks(result), *_excluded(result)]
    sentences += [words(fact).sentence for fact in _ALLOWANCES if fact in result.notes]
    for channel, model in enumerate(models):
        subject = f"Channel {channel}" if len(models) > 1 else "The result"
        own = psfs if len(models) == 1 else [psfs[channel % len(psfs)]]
        sentences += _run(subject, model, own)
    if any(isinstance(note, Chose) for note in result.notes):
        sentences.append("The model and its settings were chosen automatically from the data.")
    if is_local:
        sentences += [*_background(result.background), _BOUNDARIES[result.recipe.boundary]]
    for note in result.notes:
        if isinstance(note, Tiled) and note.count > 1:
            shape = " x ".join(map(str, note.shape))
            sentences.append(f"It was solved in {note.count} parts of {shape} pixels.")
        if isinstance(note, Replicated) and note.count:
            sentences.append(words(note).sentence)
        if isinstance(note, Ended) and note.stopped:
            sentences.append("The user stopped the run early.")
    return " ".join([*sentences, *changes])


def citations(result: Any) -> list[Paper]:
    """The papers that the paragraph cites."""
    cited = {papers.VECTORIAL_PSF} if _used_optics(result) else set()
    psfs, models = psfs_of(result), models_of(result.model)
    for channel, model in enumerate(models):
        if not _is_left_alone(model, psfs if len(models) == 1 else [psfs[channel % len(psfs)]]):
            cited |= {*_OBJECTIVES_PAPERS.get(type(model).__name__, ()), *_solver(model)[1]}
    return sorted(cited)


def _used_optics(result: Any) -> bool:
    origins = (note for note in result.notes if isinstance(note, PSFOrigin))
    return any(each.source == "optics" and not each.transmitted for each in origins)


def _weights_and_masks(result: Any) -> list[str]:
    job, sentences = result._job, []
    if any(isinstance(note, Combined) for note in result.notes):
        sentences.append(
            "The settings below are for the exposures' weighted sum; the fit itself was to each "
            "exposure, under its own PSF and the likelihood of its own photon and read noise."
            if models_of(result.model)[0].has_thin_margin
            else "The fit was to the exposures' weighted sum."
        )
    elif job.median_variance is not None:  # The map itself is not kept.
        maps = [note for note in result.notes if isinstance(note, VarianceFrom)]
        source = f"from the file's {maps[0].name} map" if maps else "which the user gave"
        scaled = ", scaled to the noise" if maps and maps[0].scaled else ""
        sentences.append(f"Each pixel was weighted by its inverse variance, {source}{scaled}.")
    if flags := [note.name for note in result.notes if isinstance(note, FlagsFrom)]:
        sentences.append(f"Pixels flagged in the file's {' and '.join(flags)} map were masked.")
    elif job.mask is not None or any(Excluded.MASKED in d.excluded for d in result.diagnosis):
        sentences.append("A mask marked the pixels that were not to be trusted.")
    return sentences


def _excluded(result: Any) -> list[str]:
    """A tiled result that is not held in memory is counted on a small part."""
    counts, pixels = excluded_among(result)
    is_whole = isinstance(result.excluded, np.ndarray)
    listed = ", ".join(f"{counts[reason]} {_EXCLUDED[reason]}" for reason in sorted(counts))
    among = f"the {pixels} pixels" if is_whole else f"a sample of {pixels} pixels"
    return [f"Of {among}, these were left out of the fit: {listed}."] if counts else []


def _given_psf(psfs: Sequence[Any]) -> str:
    kernels = [psf for psf in psfs if isinstance(psf, np.ndarray) and not is_one_pixel(psf)]
    widths = dict.fromkeys(width_in_words(fwhm_range(kernel)) for kernel in kernels)
    return "The PSF was chosen by the user" + (f": FWHM {'; '.join(widths)}." if widths else ".")


def _run(subject: str, model: Model, psfs: Sequence[Any]) -> list[str]:
    if _is_left_alone(model, psfs):
        return [f"{subject} was left as it was recorded."]
    limit = min(model.max_iter, getattr(model, "stop_after", None) or model.max_iter)
    name, cited = _solver(model)
    solver = f"{name} ({'; '.join(map(str, cited))})" if cited else name
    if model.solver == "richardson-lucy":
        how = f"came from {solver}, with no prior"
    else:
        how = f"was found by minimising {_objective(model)}, using {solver}"
    return [f"{subject} {how}, in at most {limit} iterations.", *_adjustments(model)]


def _is_left_alone(model: Model, psfs: Sequence[Any]) -> bool:
    is_plain = isinstance(model, Bounded) and not model.weight and model.lower is None
    return is_plain and all(map(is_one_pixel, psfs))


def _objective(model: Any) -> str:
    weight = "" if model.weight is None else f" (weight {model.weight:.3g})"
    match model:
        case TwoComponent():
            return (
                f"{_likelihood(model)} for a sum of points and extended light "
                f"({papers.TWO_COMPONENTS}), plus a reweighted ℓ1 norm of the points "
                f"({papers.REWEIGHTING}) and a roughness penalty on the extended light{weight}"
            )
        case Poisson():
            return (
                f"{_likelihood(model)} plus {_PRIORS[model.prior]}{weight}, with no negative light"
            )
        case MixedNorm():
            misfit = "squared" if model.fidelity == "l2" else "absolute"
            bound = ", with no negative light" if model.nonnegative else ""
            terms = f"the {misfit} misfit plus {_PRIORS[model.prior]}{weight}{bound}"
            return f"{terms} ({papers.MIXED_NORMS})"
        case Sparse():
            norm = "smoothed ℓ1 norm" if model.solver == "nesta" else "ℓ1 norm"
            return f"the squared misfit plus the {norm} of the image{weight}"
        case Bounded():
            bounds = "" if model.lower is None and model.upper is None else " within bounds"
            penalised = _PENALISED.get(model.prior, "gradient")
            return f"the squared misfit plus the squared norm of the {penalised}{weight}{bounds}"
        case LpLq():
            return (
                f"a smoothed ℓp norm of the misfit (p = {model.p:g}) plus a smoothed ℓq norm of "
                f"the {_PENALISED.get(model.prior, 'gradient')} (q = {model.q:g}){weight}, "
                f"as in {papers.KRYLOV}"
            )
        case NoiseBound() if model.weight is None:
            return f"{_PRIORS[model.prior]} among the images that fit the data to within the noise"
        case NoiseBound():
            return f"the squared misfit plus {_PRIORS[model.prior]}{weight}"
    return f"the objective of the model {model.title}{weight}"


def _likelihood(model: Poisson | TwoComponent) -> str:
    if not model.gain:
        return "the squared misfit"
    camera = f"gain {model.gain:.3g}, read noise {model.read_noise:.3g}"
    return f"the negative log-likelihood of photon noise ({camera})"


def _solver(model: Any) -> tuple[str, tuple[Paper, ...]]:
    key = model.solver
    if key == "accelerated":
        key = "l-bfgs" if model.prior.endswith("roughness") else "admm"
    if isinstance(model, NoiseBound) and model.weight is not None:
        key = "admm"
    return _SOLVERS.get(key, (key, ()))


def _adjustments(model: Model) -> list[str]:
    """What was done to the data before the fit, and to the result after it."""
    before, after = (
        "; ".join(words(each).sentence for each in applied(model, names))
        for names in (PREPARING, FINISHING)
    )
    sentences = [f"{before[0].upper()}{before[1:]}."] if before else []
    if getattr(model, "noise", None):
        sentences.append("Each pixel was weighted by the inverse of its measured noise variance.")
    if getattr(model, "typical_light", None):
        sentences.append("The prior was stronger where the light is faint.")
    return [*sentences, f"In a finishing stage after the fit, {after}."] if after else sentences


def _background(level: Any) -> list[str]:
    if np.ndim(level) == 0:
        return [f"A background of {level:.4g} was taken off and added back."] if level else []
    return ["The background was taken off and added back."]
