"""Stacks that were saved one file a plane."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .errors import FileError
from .picture import Picture, Source
from .values.beam import Beam
from .values.scaling import Scaling


def in_order(paths: Sequence[Path]) -> list[Path]:
    """By the numbers in their names, so that z2 comes before z10."""

    def key(path: Path) -> list[int | str]:
        return [int(w) if i % 2 else w.lower() for i, w in enumerate(re.split(r"(\d+)", str(path)))]

    return sorted(paths, key=key)


def irregularity(paths: Sequence[Path]) -> str:
    """Why files in this order are not the planes of one stack, if their names show it."""
    if len({re.sub(r"\d+", "0", path.name.lower()) for path in paths}) > 1:
        return "their names differ in more than a number"
    numbers = [[int(word) for word in re.findall(r"\d+", path.name)] for path in paths]
    counters = [column for column in zip(*numbers, strict=True) if len(set(column)) > 1]
    distinct = [column for column in counters if len(set(column)) == len(paths)]
    if counters and not distinct:
        return "their names count more than one thing, such as planes and channels"
    steps = [np.diff(np.array(column, float)) for column in distinct]
    if steps and all(np.ptp(each) for each in steps):
        gap = int(steps[0].argmax())
        return f"files are missing between {paths[gap].name} and {paths[gap + 1].name}"
    return ""


def stacked(planes: Sequence[Picture], paths: Sequence[Path]) -> Picture:
    if len({(plane.scaling.step, plane.scaling.offset) for plane in planes}) > 1:
        planes = [_unscaled(plane) for plane in planes]
    first = planes[0]
    for plane, path in zip(planes, paths, strict=True):
        if plane.shape != first.shape:
            raise FileError(
                f"The files differ in shape, so they cannot be opened as a stack: {paths[0].name} "
                f"has {first.shape}, and {path.name} {plane.shape}."
            )
    masks = [plane.mask for plane in planes]
    trusted = [np.broadcast_to(True, first.shape) if mask is None else mask for mask in masks]
    variances = [plane.variance for plane in planes if plane.variance is not None]
    common = [note for note in first.notes if all(note in plane.notes for plane in planes)]
    return replace(
        first,
        data=np.stack([plane.data for plane in planes]),
        axes=f"Q{first.axes}",
        scale=(1, *first.scale),
        origin=(0, *first.origin),
        name="",
        recipe="",
        coarser=(),
        beam=_beams(planes),
        mask=np.stack(trusted) if any(mask is not None for mask in masks) else None,
        variance=np.stack(variances) if len(variances) == len(planes) else None,
        notes=(f"Joined {len(paths)} files, from {paths[0].name} to {paths[-1].name}.", *common),
        source=Source(tuple(path.absolute() for path in paths)),
    )


def _beams(planes: Sequence[Picture]) -> Beam | None:
    """Each radio map keeps its own."""
    beams, ndim = [plane.beam for plane in planes if plane.beam], len(planes[0].shape)
    if len(beams) < len(planes):
        return None
    sizes = np.broadcast_arrays(*(np.array(beam.sizes, ndmin=ndim + 1) for beam in beams))
    return replace(beams[0], sizes=np.stack(sizes))


def _unscaled(plane: Picture) -> Picture:
    """Planes that were brought into 16 bits one by one cannot be compared as they are stored."""
    step, offset, _ = plane.scaling
    values = plane.data.astype(np.result_type(plane.data.dtype, np.float32))
    notes = (*plane.notes, "The files were scaled differently to fit 16 bits, which was undone.")
    return replace(plane, data=offset + step * values, scaling=Scaling(), notes=notes)
