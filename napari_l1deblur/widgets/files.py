"""napari's reader and writer."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..io.atomic import is_zarr
from ..io.files import ending, stem
from ..io.picture import ACTIVE, NEGATIVE
from ..io.recipe import from_json, to_json
from ..samples import LayerData, log_magnitude
from .layers import described, mask_colours


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    first = Path(path if isinstance(path, str | Path) else path[0])
    return read_layers if ending(first) or is_zarr(first) else None


def read_layers(path: str | list[str]) -> list[LayerData]:
    """Several paths are opened as one stack."""
    if isinstance(path, str | Path):
        return [_layer(picture, stem(Path(path))) for picture in io.read(path)]
    if len(path) == 1:
        return read_layers(path[0])
    frames = [io.read(each)[0] for each in path]
    if len({frame.data.shape for frame in frames}) > 1:
        raise io.FileError("The files differ in shape, so they cannot be opened as a stack.")
    first, data = frames[0], np.stack([frame.data for frame in frames])
    stack = io.Picture(data, f"Q{first.axes}", (1, *first.scale), first.unit, header=first.header)
    return [_layer(stack, stem(Path(path[0])))]


def write_layers(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """napari has already asked whether to replace a file that exists."""
    pictures = []
    for data, state, kind in sorted(layers, key=lambda layer: layer[2]):
        picture = described(data[0] if state.get("multiscale") else data, state)
        metadata, labels = state.get("metadata") or {}, kind == "labels"
        recipe = to_json(metadata["recipe"]) if "recipe" in metadata and not labels else ""
        name = metadata.get("role", picture.name) if labels else picture.name
        pictures.append(replace(picture, labels=labels, recipe=recipe, name=name))
    io.write(path, pictures, overwrite=True)
    return [path]


def _layer(picture: io.Picture, file_name: str) -> LayerData:
    data, metadata = picture.data, dict[str, Any]()
    rgb = picture.axes.endswith("S") and data.shape[-1] in (3, 4) and not picture.labels
    axes = picture.axes[: len(picture.axes) - rgb]
    if picture.header:
        metadata |= {"fits_header": picture.header, "fits_primary_header": picture.primary_header}
    if picture.recipe:
        recipe = from_json(picture.recipe)
        metadata |= {"recipe": recipe, "model": recipe.model, "background": recipe.background}
    if data.dtype.kind == "c":
        metadata["kspace"] = np.asarray(data)
        data = log_magnitude(metadata["kspace"])
    state = {
        "name": f"{file_name} {picture.name}".strip(),
        "metadata": metadata,
        "scale": picture.scale[: len(axes)],
        "units": [picture.unit if picture.unit and axis in "ZYX" else "pixel" for axis in axes],
        "axis_labels": [str(i - len(axes)) if a == "Q" else a.lower() for i, a in enumerate(axes)],
    }
    shown: Any = [data, *picture.coarser] if picture.coarser else data
    if not picture.labels:
        return shown, state | {"rgb": rgb} | _limits(picture), "image"
    colours = mask_colours(picture.name) if picture.name in (NEGATIVE, ACTIVE) else {}
    return shown, state | {"visible": False} | colours, "labels"


def _limits(picture: io.Picture) -> dict[str, Any]:
    """The full range of a sky image shows a few stars on black."""
    if not picture.header or picture.is_lazy:
        return {}
    values = picture.data.reshape(-1)[:: picture.data.size // 200_000 * 2 + 1]
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.005, 0.997]) if values.size else (0, 0)
    return {"contrast_limits": (float(low), float(high))} if high > low else {}
