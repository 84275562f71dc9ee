"""OME-Zarr, versions 0.4 and 0.5, and plain Zarr arrays."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from .picture import FileError, Picture, micrometres, only_image

_RECIPE = "l1deblur_recipe"
_LARGEST_TEXTURE = 4096  # Wider planes get a pyramid, so that a viewer can show them.
_KINDS = {"T": "time", "C": "channel", "S": "channel"}


def read(path: Path) -> Iterator[Picture]:
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        yield Picture(_lazy(node))
        return
    found = list(_pictures(node))
    if not found:
        raise FileError(f"{path} holds no image: it has neither multiscales nor an array.")
    yield from found


def write(path: Path, pictures: list[Picture], ending: str) -> None:
    image = only_image(pictures, "An OME-Zarr file")
    masks = {p.name.replace(" ", "_"): p for p in pictures if p.labels and p is not image}
    groups = {"": image, **{f"labels/{name}": mask for name, mask in masks.items()}}
    widest = max(n for n, axis in zip(image.data.shape, image.axes, strict=True) if axis in "YX")
    levels = 1 + max(math.ceil(math.log2(widest / _LARGEST_TEXTURE)), 0)
    halved = tuple(slice(None, None, 2 if axis in "YX" else 1) for axis in image.axes)
    current = groups
    for level in range(levels):
        arrays = stored(path, {f"{key}/{level}".lstrip("/"): p for key, p in current.items()})
        pairs = zip(current.items(), arrays, strict=True)
        current = {key: replace(picture, data=array[halved]) for (key, picture), array in pairs}
    root = zarr.open_group(path, mode="a")
    if masks:
        root["labels"].attrs["ome"] = {"version": "0.5", "labels": list(masks)}
    for key, picture in reversed(groups.items()):  # The root last: it marks the file as complete.
        group = root[key] if key else root
        group.attrs.update({"ome": _description(picture, levels), _RECIPE: picture.recipe})


def stored(path: Path, pictures: dict[str, Picture]) -> list[Any]:
    """Write arrays in one pass, so that shared tiles are solved once; return them from disk."""
    root, sources, targets = zarr.open_group(path, mode="a"), [], []
    for key, picture in pictures.items():
        source = (
            picture.data
            if isinstance(picture.data, da.Array)
            else da.from_array(picture.data, name=False)
        )
        blocks = [max(sizes) for sizes in source.chunks]
        chunks = [n if axis in "YXS" else 1 for n, axis in zip(blocks, picture.axes, strict=True)]
        sources.append(source.rechunk(tuple(blocks)))
        targets.append(
            root.create_array(
                key,
                shape=source.shape,
                dtype=source.dtype,
                chunks=tuple(chunks),
                dimension_names=_axis_names(picture.axes),
            )
        )
    da.store(sources, targets, lock=False)
    return [_lazy(target) for target in targets]


def _lazy(array: Any) -> Any:
    if np.dtype(array.dtype).kind not in "buifc":
        raise FileError(f"The Zarr array holds {array.dtype}, not numbers.")
    return da.from_array(
        array, chunks=array.chunks, name=False, meta=np.empty((0,) * array.ndim, array.dtype)
    )


def _pictures(group: Any, name: str = "", labels: bool = False) -> Iterator[Picture]:
    attributes = dict(group.attrs)
    scales = attributes.get("ome", attributes).get("multiscales")
    if not scales:
        for key, member in sorted(group.members(), key=lambda pair: pair[0]):
            if isinstance(member, zarr.Array):
                yield Picture(_lazy(member), name=key, labels=labels)
            else:
                yield from _pictures(member, key.replace("_", " "), labels)
        return
    datasets, axes = scales[0]["datasets"], scales[0].get("axes", [])
    finest, *coarser = (_lazy(group[dataset["path"]]) for dataset in datasets)
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
    letters = "".join(a["name"].upper() if a["name"].upper() in [*"TCZYXS"] else "Q" for a in axes)
    scale = np.ones(finest.ndim)
    for holder in (datasets[0], scales[0]):
        for change in holder.get("coordinateTransformations", []):
            scale *= change.get("scale", 1)
    scale *= [micrometres(axis.get("unit")) or 1 for axis in axes] or 1
    unit = next((axis.get("unit") for axis in axes if axis["name"].upper() == "X"), "")
    yield Picture(
        finest,
        letters or "TCZYX"[-finest.ndim :],
        tuple(scale),
        "micrometer" if micrometres(unit) else "arcsec" if unit == "arcsec" else "",
        name,
        labels,
        str(attributes.get(_RECIPE, "")),
        coarser=tuple(coarser),
    )
    if "labels" in group:
        yield from _pictures(group["labels"], labels=True)


def _axis_names(axes: str) -> list[str]:
    return [f"q{i}" if axis == "Q" else axis.lower() for i, axis in enumerate(axes)]


def _description(picture: Picture, levels: int) -> dict[str, Any]:
    axes = [
        {"name": name, "type": _KINDS.get(axis, "space")}
        | ({"unit": picture.unit} if picture.unit and axis in "ZYX" else {})
        for name, axis in zip(_axis_names(picture.axes), picture.axes, strict=True)
    ]
    datasets = []
    for level in range(levels):
        sizes = zip(picture.scale, picture.axes, strict=True)
        scale = [size * (2**level if axis in "YX" else 1) for size, axis in sizes]
        datasets.append(
            {"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        )
    description = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}
    return description | ({"image-label": {}} if picture.labels else {})
