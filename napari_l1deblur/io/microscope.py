"""The makers' own formats, which are read but not written."""

from dataclasses import replace
from pathlib import Path

from . import vendor
from .picture import Channel, Picture


def read(path: Path) -> list[Picture]:
    scenes = vendor.scenes(path)
    steps = {scene.steps.get("Z") for scene in scenes}
    lists = {tuple((c.name, c.colour) for c in scene.described) for scene in scenes}
    named = lists.pop() if len(lists) == 1 else ()
    channels = tuple(Channel(name, colour.lstrip("#").upper()) for name, colour in named)
    return [
        replace(
            picture,
            has_z_step="Z" in picture.axes and picture.scale[picture.axes.index("Z")] in steps,
            channels=channels * any(map(any, channels)),
        )
        for picture in vendor.read(path)
    ]
