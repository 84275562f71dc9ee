"""The words for each note. Nothing reads them back: the notes travel with them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..engine import notes as n
from ..engine.axes import HOW_TO_NAME
from ..engine.models import Bounded, MixedNorm, Poisson, TwoComponent
from ..engine.notes import Fact, Note
from ..engine.optics.grid import symbol

NO_BLUR_ADVICE = "A slight blur cannot be told from the scene: if there is one, choose a PSF."
_MOST_NAMED = 4  # Channels whose choices the message gives.


class Words(NamedTuple):
    sentence: str
    short: str = ""  # For the status line, if it tells of a guess.
    in_methods: bool = False
    advice: str = ""  # It follows the sentence, but not into the methods.


_SHARED_SIZE, _SHARED_STEP = (
    f"PSF and image taken to share a {x}" for x in ("pixel size", "z step")
)
_MATCHED = "has no z step, so the PSF's planes are taken to match the image's."
_FACTS = {
    Fact.PLANE_OF_FOCUS: Words("The image is one plane, so the PSF's plane of focus was used."),
    Fact.ZERO_VARIANCE: Words("Pixels with a variance of 0 were taken to hold no data."),
    Fact.BACKGROUND_ANEW: Words(
        "The recipe is another image's, so the background was measured anew."
    ),
    Fact.RECIPE_NAMES_NO_IMAGE: Words(
        "The recipe does not name its image; its choices were used as they are."
    ),
    Fact.PSF_HAS_NO_SIZE: Words(
        "The PSF has no pixel size, so it is taken to be the image's.", _SHARED_SIZE
    ),
    Fact.IMAGE_HAS_NO_SIZE: Words(
        "The image has no pixel size, so it is taken to be the PSF's.", _SHARED_SIZE
    ),
    Fact.PSF_HAS_NO_Z_STEP: Words(f"The PSF {_MATCHED}", _SHARED_STEP),
    Fact.IMAGE_HAS_NO_Z_STEP: Words(f"The image {_MATCHED}", _SHARED_STEP),
    Fact.NEAREST_PSF: Words("The others take the nearest of these."),
    Fact.FLAT_FOR_NO_Z_STEP: Words(
        "The PSF is 2D, as the z step is not known.", "plane by plane", True
    ),
    Fact.PLANES_TOO_FAR: Words(
        "The PSF is 2D, as the planes lie too far apart.", "plane by plane", True
    ),
    Fact.OPTICS_NEED_SIZE: Words("The optics need a voxel size, and were not used."),
    Fact.BLENDED_PSF: Words(
        "The bright spots may be points or small objects, so the PSF is a blend of "
        "their shape and the estimate from the spectrum."
    ),
    Fact.UNLIKE_OPTICS: Words(
        "The image's blur is unlike that of its optics, so check its pixel size.",
        "the file's optics do not fit",
    ),
    Fact.LEFT_AS_IT_IS: Words("A PSF of one pixel is no blur, so that image is left as it is."),
    Fact.HAZE_LEFT_IN: Words(
        "The PSF spreads more haze than the stack shows, so the faintest glow is left in."
    ),
    Fact.CORRELATED_NOISE: Words("The noise is correlated between pixels, and was allowed for."),
    Fact.OUTLIERS_FITTED: Words(
        "Some pixels look hot or dead, and were fitted like the rest. "
        "To leave them out, set the expert option outliers."
    ),
    Fact.NEGATIVE_SOURCES: Words(
        "The image holds negative sources, which are restored less well than positive ones and "
        "may get a ring. To measure them, restore the image's negative as well."
    ),
    Fact.RINGS: Words(
        "Dark rings lie round bright objects. The PSF may be too wide: try a measured one."
    ),
    Fact.GRAIN: Words("The grain of the empty areas is amplified. Try a smoother setting."),
    Fact.OTHER_EXPOSURES: Words(
        "The recipe was made for other exposures, or another order, so its shifts and PSFs may not "
        "fit. Try without it."
    ),
    Fact.PSFS_MATCHED: Words(
        "That is the first exposure's PSF. Those of the others were measured too, or else took its "
        "shape, and all were widened or narrowed until the exposures agreed.",
        in_methods=True,
    ),
    Fact.PSF_OF_THE_SUM: Words(
        "That was on the sum of the exposures. For each of them it was then widened or narrowed "
        "until they agreed.",
        in_methods=True,
    ),
    Fact.ONE_PSF_FOR_THE_FIELD: Words(
        "The PSF varies across the image, but exposures are combined with its mean.",
        "one PSF for the whole field",
        True,
    ),
    Fact.RESIDUAL: Words(
        "The result leaves structure in the image unexplained. The PSF may not fit: try a "
        "measured one, or a sharper setting."
    ),
}
_APPLIED = {
    "outliers": "any hot and dead pixels were left out of the fit",
    "saturation": "pixels from {:.6g} up were left out as saturated",
    "floor": "the smooth light under the darkest places was taken for background",
    "narrowing": "the PSF's variance was narrowed by {:.2g} square pixels",
    "psf_error": "the noise allowed for an error of {:.1%} in the PSF",
    "add_residual": "the smoothed residual was added, so that faint sources keep their light",
    "keep_flux": "the faintest light was adjusted to keep the total flux",
    "sieve": "the result was built from Gaussian spots of a variance of {:.2g} square pixels",
    "softening": "the result was smoothed by a Gaussian of σ = {:.2g} pixels",
    "resolution": "points were given a FWHM of at least {:.2g} pixels",
}
_DROPPED = {
    "blank": ("it has no usable pixel", ""),
    "asked": ("its shift is NaN", ""),
    "outside": ("it does not overlap the first exposure", ""),
    "unaligned": (
        "it could not be aligned with the first exposure",
        "It may show another field, be rotated, or be too dim. If you know its shift, give that.",
    ),
    "warped": (
        "it is rotated or scaled against the first exposure, by about {degrees:.2f}° and "
        "{growth:.1%}",
        "Only shifts are handled, so register it first.",
    ),
}
_PRIORS = {
    "tv": "total variation",
    "gradient": "a gradient prior",
    "second": "second differences",
    "hessian": "a Hessian prior",
    "adaptive": "an edge-keeping prior",
    "roughness": "Good's roughness",
    "sparse-roughness": "a roughness prior that keeps edges",
    "oriented-roughness": "a roughness prior that follows edges",
}


def words(note: Note) -> Words:
    match note:
        case str():
            return Words(note)
        case Fact():
            return _FACTS[note]
        case n.AxisGuess(role, length, -1):
            return Words(
                f"Took the last axis, of length {length}, for {role}.",
                f"last axis taken for {role}",
            )
        case n.AxisGuess(role, length, axis):
            said = f"Took axis {axis}, of length {length}, for {role}; if not, name the axes."
            return Words(said, f"axis {axis} taken for {role}")
        case n.PlanesGuess(role, count, by_file):
            said = f"Took the cube's {count} planes for {role}; if not, name its axes"
            if by_file:
                said = f"The file calls its {count} planes {role}, so each is restored alone. "
                said += "If they are a stack, name that axis Z"
            return Words(f"{said}, {HOW_TO_NAME}.", f"{count} planes taken for {role}")
        case n.MicrometresGuess(size):
            said = f"The pixel size, {size:.4g}, has no unit, and is taken to be in µm."
            return Words(said, "pixel size taken to be in µm")
        case n.VarianceFrom(name, scaled):
            return Words(f"The variance is from {name}{', scaled to the noise' if scaled else ''}.")
        case n.FlagsFrom(name):
            return Words(f"Pixels flagged in {name} are left out.")
        case n.PSFOrigin():
            own = _asked_psf(note) if note.asked else _found_psf(note)
            if note.channel is None or not own.sentence:
                return own
            return own._replace(sentence=f"Channel {note.channel}: t{own.sentence[1:]}")
        case n.UnusableOptics(error):
            return Words(f"The file's optics were not used. {error}")
        case n.PSFByDepth(depth, upwards):
            end = "last" if upwards else "first"
            said = f"The PSF changes with depth; the {end} plane is taken to be nearest the "
            said += f"coverslip, {depth:g} µm below it."
            return Words(said, f"{end} plane taken to lie at the coverslip", True)
        case n.Resampled(sizes):
            return Words(f"The PSF was resampled from a pixel size of {sizes}.", "", True)
        case n.Narrowed(share):
            said = f"The PSF is wider than the image allows, and was narrowed by {share:.0%}"
            return Words(f"{said}; trust_psf turns that off.")
        case n.Retreated(signs):
            names = " and ".join(sign.name.lower() for sign in signs)
            return Words(f"A trial showed {names}, so the model was made gentler.")
        case n.Applied(name, value):
            return Words(_APPLIED[name].format(value))
        case n.Chose(models, background):
            phrases = [_described(model) for model in models]
            if len(phrases) > 1:
                phrases = [f"for channel {i}, {phrase}" for i, phrase in enumerate(phrases)]
            if len(phrases) > _MOST_NAMED:
                phrases[1:] = [f"the recipe has the other {len(phrases) - 1} channels"]
            level = "" if background is None else f", on a background of {background:.4g}"
            return Words(f"Chose {'; '.join(phrases)}{level}.")
        case n.Ended(message, stopped, left):
            said = f"{message} Planes left as they were: {left}." if left else message
            return Words(said, "stopped early" if stopped else "")
        case n.Tiled(count, shape):
            return Words(f"{count} tiles of {' x '.join(map(str, shape))} pixels.")
        case n.Combined():
            return _combined(note)
        case n.Dropped(name, why, degrees, growth):
            cause, advice = _DROPPED[why]
            cause = cause.format(degrees=abs(degrees), growth=abs(growth))
            return Words(f"Left out {name}, as {cause}.", "not all could be used", True, advice)
        case n.Replicated(0):
            return Words("The run was stopped before its replicates were done, so it has none.")
        case n.Replicated(count):
            return Words(
                f"The uncertainty is the standard deviation of {count} restorations, with the same "
                "settings, of the fitted image under fresh noise like that measured. It covers the "
                "noise, and not a wrong PSF or the prior's bias."
            )
        case n.LightChanged(ratio, excluded):
            said = (
                f"The result holds {more_or_less(ratio)} light above the background than the image."
            )
            if abs(excluded) < 0.02:
                return Words(said, advice="Check the background, and look for saturated pixels.")
            advice = "If the excluded pixels show real objects, try a narrower PSF."
            return Words(
                f"{said} {excluded:.0%} of the light lay in excluded pixels.", advice=advice
            )
        case n.SourcesChanged(ratio, faint):
            said = f"{'Faint' if faint else 'Bright'} sources hold {more_or_less(ratio)} light"
            said += " than in the image."
            return Words(said, advice="Try a sharper setting, or measure them in the original.")
    raise TypeError(f"{note!r} has no wording.")


class Worded(str):
    """Text, for scripts and for users, that keeps the notes from which it was made."""

    notes: tuple[Note, ...] = ()


def notes_in(*items: Note) -> tuple[Note, ...]:
    """The notes behind any worded text, and the others as they are. Empty text is dropped."""
    return tuple(
        note
        for item in items
        for note in (item.notes if isinstance(item, Worded) else [item])
        if note
    )


def each_in_words(*items: Note) -> Iterator[Words]:
    """Also of what was decided on the way to a PSF; nothing comes twice."""
    notes = (x for note in notes_in(*items) for x in (note, *getattr(note, "notes", ())))
    return iter(dict.fromkeys(map(words, notes)))


def worded(*items: Note) -> Worded:
    text = Worded(
        " ".join(filter(None, (x for w in each_in_words(*items) for x in (w.sentence, w.advice))))
    )
    text.notes = notes_in(*items)
    return text


def more_or_less(ratio: float) -> str:
    return f"{abs(ratio - 1):.0%} {'more' if ratio > 1 else 'less'}"


def width_in_words(
    fwhm: tuple[n.Widths, n.Widths], voxel_size: n.Widths = (), unit: str = ""
) -> str:
    """From the least and the most on each axis."""

    def spelt(lengths: Any) -> str:
        return " x ".join("-".join(dict.fromkeys(f"{end:.3g}" for end in ends)) for ends in lengths)

    text = f"{spelt(np.transpose(fwhm))} pixels"
    if not (voxel_size and unit):
        return text
    return f"{text} ({spelt(np.multiply(fwhm, voxel_size).T).replace('nan', '?')} {symbol(unit)})"


def _combined(note: n.Combined) -> Words:
    count, sentences = len(note.names), []
    if count > 1:
        sentences.append(
            f"{count} exposures were combined in the frame and the units of the first, with shifts "
            f"of up to {note.farthest:.1f} pixels and flux scales from {min(note.fluxes):.3g} to "
            f"{max(note.fluxes):.3g}."
        )
    if max(note.upsample) > 1:
        times = " x ".join(map(str, note.upsample))
        sentences.append(f"Each pixel was divided into {times}, which keep its mean value.")
    return Words(" ".join(sentences), f"from {count} exposure{'s' * (count > 1)}", True)


def _found_psf(origin: n.PSFOrigin) -> Words:
    if origin.transmitted:
        return Words(
            "The light is transmitted, so it is not deblurred.",
            "transmitted light left as it is",
            True,
        )
    if origin.source == "none":
        said = "The image is too small or too even to show a blur, so none is undone."
        return Words(said, "no blur found", True, NO_BLUR_ADVICE)
    assuming = f", assuming {' and '.join(origin.assumed)}" if origin.assumed else ""
    short, how = (
        "",
        {
            "points": f"measured on {origin.points} of the image's stars or beads",
            "optics": f"computed from the {origin.instrument} optics{assuming}",
            "header": "taken from the beam in the file's header",
            "spectrum": "estimated from the image's spectrum",
        }[origin.source],
    )
    if origin.nodes > 1:
        how += ", and varies across it, which predicts them better than one PSF"
        short = "varying across the image"
    if origin.deconvolved:
        source = "the optics give" if origin.source == "optics" else "the spectrum shows"
        how = f"taken to be narrower than {source}, as the file was deconvolved before"
        short = "narrow PSF as it was deconvolved before"
    width = width_in_words(origin.fwhm, origin.voxel_size, origin.unit)
    return Words(f"The PSF was {how}: FWHM {width}.", short, True)


def _asked_psf(origin: n.PSFOrigin) -> Words:
    if origin.source != "points":
        said = f"The PSF assumes {' and '.join(origin.assumed)}."
        return Words(said, "optics partly assumed", True) if origin.assumed else Words("")
    said = f"The PSF comes from {f'{origin.points} sources' if origin.points > 1 else 'one source'}"
    if origin.nodes > 1:
        return Words(
            f"{said}, and varies over {origin.nodes} nodes.", "varying across the image", True
        )
    return Words(f"{said}.", "", True)


def _described(model: Any) -> str:
    """What a resolved model assumes, as a phrase."""
    if isinstance(model, Bounded):
        return f"a smooth prior of weight {model.weight:.3g}"
    if not isinstance(model, MixedNorm | Poisson | TwoComponent):
        return str(model.title)
    gain = getattr(model, "gain", 0)
    noise = "impulse noise" if getattr(model, "fidelity", "") == "l1" else "Gaussian noise"
    noise = f"photon noise (gain {gain:.3g})" if gain else noise
    if model.solver == "richardson-lucy":
        return f"{noise}, Richardson-Lucy"
    prior = "points on extended light" if isinstance(model, TwoComponent) else _PRIORS[model.prior]
    kinds = {"outliers": model.outliers, "saturated pixels": model.saturation is not None}
    left_out = " and ".join(kind for kind, applies in kinds.items() if applies)
    return f"{noise}, {prior} of weight {model.weight:.3g}" + (
        f", any {left_out} left out" if left_out else ""
    )
