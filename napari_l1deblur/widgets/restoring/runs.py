"""What is known of each result layer. It outlasts the dock, and goes with the layer."""

import weakref
from typing import Any, NamedTuple

from ..inspecting.summary import Account
from ..layers import result_layers
from .recipes import Repeat
from .saving import Origin


class Run(NamedTuple):
    origin: Origin
    result: Any
    account: Account
    repeat: Repeat
    estimated: tuple[float, ...]  # Each channel's background, unless it was given.


_RUNS = weakref.WeakKeyDictionary[Any, Run]()


def remember(layer: Any, run: Run) -> None:
    _RUNS[layer] = run


def of(viewer: Any, images: list[Any]) -> dict[Any, Run]:
    """For those images whose result layer still holds a widget's result."""
    layers = {x: result_layers.find(viewer, x, result_layers.RESTORED) for x in images}
    runs = {x: (layer, _RUNS[layer]) for x, layer in layers.items() if layer in _RUNS}
    return {
        image: run
        for image, (layer, run) in runs.items()
        if layer.metadata.get("recipe") is run.result.recipe  # A script may have updated it.
    }
