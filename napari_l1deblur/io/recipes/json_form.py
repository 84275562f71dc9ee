"""Recipes as versioned JSON."""

import difflib
import json
import math
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from ...engine.models import MODELS, Model, PerChannel
from ...engine.models.fields import specs
from ...engine.operators.blurs.partial_fourier import PartialFourier
from ...engine.operators.blurs.varying import Varying
from ...engine.operators.geometry import BOUNDARIES
from ...engine.optics.depth import for_each_depth
from ...engine.optics.instrument import Optics
from ...engine.planning.recipe import Combination, Recipe
from ...engine.planning.reuse import checked_made_for
from ..atomic import appearing
from .packed import pack, unpack

FORMAT, VERSION = "napari-l1deblur recipe", 2
_COMBINED = 3  # The version of those that combine exposures. Earlier releases read the others.
_OF_EXPOSURES = ("upsample", "shifts", "fluxes", "backgrounds", "psfs")
_OPTIONS = ("boundary", "axes", "channel_axis", "background", "dtype", "made_for")
_MOST_LISTED = 20_000


def listed(psf: Any) -> list[Any]:
    """A recipe's PSF is one for all channels, or a list with one for each."""
    return psf if isinstance(psf, list) else [psf]


def write_recipe(
    path: str | os.PathLike[str], recipe: Recipe | Combination, *, overwrite: bool = False
) -> None:
    """Save the settings that made a result, with its PSF, as JSON.

    Parameters
    ----------
    path : str or path
        The file to write.
    recipe : Recipe
        A result's ``recipe``.
    overwrite : bool
        Whether a file of that name may be replaced.

    Examples
    --------
    >>> from napari_l1deblur import Bounded, io, restore, samples
    >>> sky = samples.stars()
    >>> result = restore(sky.observed[:64, :64], sky.psf, Bounded(weight=0.01))
    >>> io.write_recipe("sky.json", result.recipe)
    """
    with appearing(Path(path), overwrite) as partial:
        partial.write_text(to_json(recipe), encoding="utf-8")


def to_json(recipe: Recipe | Combination) -> str:
    entries = {
        "format": FORMAT,
        "version": _COMBINED if isinstance(recipe, Combination) else VERSION,
        "model": _model_entry(recipe.model),
        **{name: _plain(getattr(recipe, name, None)) for name in _OPTIONS[:-1]},
        "made_for": recipe.made_for,
    }
    if isinstance(recipe, Combination):
        entries["exposures"] = {
            **{name: _plain(getattr(recipe, name)) for name in _OF_EXPOSURES[:3]},
            "backgrounds": [_plain(level) for level in recipe.backgrounds],
            "psfs": [_psf_entry(psf) for psf in recipe.psfs],
        }
        del entries["background"]
    else:
        entries["psf"] = _psf_entry(recipe.psf)
    lines = (f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in entries.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def from_json(text: str | bytes) -> Recipe | Combination:
    """Bytes may be in any Unicode encoding, with or without a byte-order mark."""
    try:
        entries = json.loads(text, object_pairs_hook=without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON in UTF-8 or UTF-16 ({error}).") from None
    if not isinstance(entries, dict) or entries.get("format") != FORMAT:
        raise ValueError(f'it is not a recipe: it lacks "format": "{FORMAT}".')
    version = entries.get("version")
    if isinstance(version, bool) or not isinstance(version, int | float) or version < 1:
        raise ValueError(f'its "version" must be a whole number, not {version!r}.')
    if version > _COMBINED:
        raise ValueError(
            f"it has version {version}, and this release reads up to version {_COMBINED}. "
            "Upgrade napari-l1deblur."
        )
    blur = "exposures" if "exposures" in entries else "psf"
    _check_keys("the recipe", entries, ("format", "version", "model", blur), _OPTIONS)
    boundary, axes = entries.get("boundary", "unknown"), entries.get("axes")
    axes = tuple(axes) if isinstance(axes, list) else axes
    if boundary not in BOUNDARIES:
        raise ValueError(f'"boundary" must be one of {BOUNDARIES}, not {boundary!r}.')
    if blur == "exposures":
        shared = {key: entries.get(key) for key in ("channel_axis", "dtype", "made_for")}
        own = _exposures(entries["exposures"])
        return Combination(model=_model(entries["model"]), axes=axes, **shared, **own)
    return Recipe(
        _psf(entries["psf"]),
        _model(entries["model"]),
        boundary,
        axes,
        entries.get("channel_axis"),
        _value("background", entries.get("background")),
        entries.get("dtype"),
        checked_made_for(entries.get("made_for") or {}),
    )


def _exposures(entry: Any) -> dict[str, Any]:
    lists = ("shifts", "backgrounds", "psfs")
    if not isinstance(entry, dict) or not all(isinstance(entry.get(key), list) for key in lists):
        raise ValueError(f'"exposures" must be an object with the lists {", ".join(lists)}.')
    _check_keys("the exposures", entry, lists, _OF_EXPOSURES)
    return entry | {
        "shifts": _value("shifts", entry["shifts"]),
        "backgrounds": [_value("backgrounds", level) for level in entry["backgrounds"]],
        "psfs": [_psf(psf) for psf in entry["psfs"]],
    }


def _plain(value: Any) -> Any:
    """JSON has no infinity or NaN, so these are written as text."""
    if isinstance(value, type | np.dtype):
        return np.dtype(value).name
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if not np.ndim(value):
        return value
    array = np.asarray(value)
    return array.tolist() if np.isfinite(array).all() else [_plain(part) for part in array.tolist()]


def _value(name: str, entry: Any) -> Any:
    if entry in ("inf", "-inf"):
        return float(entry)
    if isinstance(entry, dict) and name in ("values", "kernels"):
        return unpack(name, entry)
    try:
        return np.array(entry, float) if isinstance(entry, list) else entry
    except (ValueError, TypeError):
        raise ValueError(f'"{name}" must be nested lists of numbers, of equal length.') from None


def _model_entry(model: Model | PerChannel) -> dict[str, Any]:
    if isinstance(model, PerChannel):
        models = [_model_entry(each) for each in model.models]
        return {"name": "PerChannel", "axis": model.axis, "models": models}
    return {
        "name": type(model).__name__,
        **{key: _plain(getattr(model, key)) for key in specs(model)},
    }


def _model(entry: Any) -> Any:
    kinds = {kind.__name__: kind for kind in MODELS}
    name = entry.get("name") if isinstance(entry, dict) else None
    if name == "PerChannel":
        _check_keys(name, entry, ("name", "axis", "models"))
        if not isinstance(entry["models"], list):
            raise ValueError('"models" must be a list, with one model for each channel.')
        return PerChannel(entry["axis"], tuple(map(_model, entry["models"])))
    if not isinstance(name, str) or name not in kinds:
        raise ValueError(f'the model\'s "name" must be one of {", ".join(kinds)}, not {name!r}.')
    _check_keys(f"the {name} model", entry, ("name",), specs(kinds[name]))
    return kinds[name](**{key: _value(key, entry[key]) for key in entry if key != "name"})


def _psf_entry(psf: Any) -> dict[str, Any]:
    if isinstance(psf, PartialFourier):
        return {"kspace_mask": psf.mask.astype(int).tolist(), "centered": psf.centered}
    if isinstance(psf, list):
        entries = map(_psf_entry, psf)
        return {
            "channels": [e["values"] if isinstance(e.get("values"), list) else e for e in entries]
        }
    if isinstance(psf, Varying) and psf.making is not None:
        return {"for_each_depth": psf.making}
    if isinstance(psf, Varying):
        nodes = [_plain(each) for each in psf.nodes]
        return {"nodes": nodes, "field": _plain(psf.field), "kernels": _kernel(psf.kernels)}
    return {"values": _kernel(psf)}


def _kernel(values: Any) -> Any:
    return pack(np.asarray(values)) if np.size(values) > _MOST_LISTED else _plain(values)


def _psf(entry: Any) -> Any:
    if not isinstance(entry, dict):
        raise ValueError('"psf" must be an object with the key "values".')
    if "kspace_mask" in entry:
        _check_keys("the psf", entry, ("kspace_mask",), ("centered",))
        return PartialFourier(_value("kspace_mask", entry["kspace_mask"]), entry.get("centered"))
    if isinstance(entry.get("channels"), list):
        _check_keys("the psf", entry, ("channels",))
        return [
            _psf(each) if isinstance(each, dict) else _value("channels", each)
            for each in entry["channels"]
        ]
    if "for_each_depth" in entry:
        _check_keys("the psf", entry, ("for_each_depth",))
        return _for_each_depth(entry["for_each_depth"])
    if "nodes" in entry or "kernels" in entry:
        _check_keys("the psf", entry, ("nodes", "kernels"), ("field",))
        return Varying(_value("kernels", entry["kernels"]), entry["nodes"], entry.get("field"))
    _check_keys("the psf", entry, ("values",))
    return _value("values", entry["values"])


def _for_each_depth(entry: Any) -> Varying:
    if not isinstance(entry, dict) or not isinstance(entry.get("optics"), dict):
        raise ValueError('"for_each_depth" must be an object that holds the "optics".')
    _check_keys("for_each_depth", entry, ("optics", "voxel_size", "planes"), ("depth", "upwards"))
    _check_keys("the optics", entry["optics"], (), vars(Optics()))
    others = {key: value for key, value in entry.items() if key != "optics"}
    return for_each_depth(Optics(**entry["optics"]), **others)


def _check_keys(
    where: str, entry: dict[str, Any], required: Collection[str], optional: Collection[str] = ()
) -> None:
    known = [*required, *optional]
    for key in entry:
        if key not in known:
            close = difflib.get_close_matches(key, known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"It takes {', '.join(known)}."
            raise ValueError(f"{where} has the unknown key {key!r}. {hint}")
    for key in required:
        if key not in entry:
            raise ValueError(f"{where} lacks the key {key!r}.")


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A hook for ``json``, which would silently keep the last."""
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"the key {key!r} stands twice. Remove one.")
        entries[key] = value
    return entries
