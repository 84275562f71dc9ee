"""Saving, loading and scripting a widget's run."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtWidgets import QApplication, QFileDialog

from ... import io
from ...engine.models import Auto, Model, PerChannel
from ...engine.models.fields import specs
from ...engine.planning.check import models_of
from ...engine.planning.recipe import Recipe, for_one_image
from ...reporting.result import Result
from ..layers import channels
from ..layers.foreign import flipped_recipe
from ..layers.noise_map import NoiseMap
from ..panels import controls
from ..panels.background_field import FROM_RECIPE
from ..panels.panel import Panel
from ..pictures import SPLIT, Split, data_code, upside_down
from ..psf_tools.psf_picker import ALSO_FOR, PSFPicker, add_psf
from .script import script

Path = str | os.PathLike[str]


class Repeat(NamedTuple):
    """What repeats one layer's run."""

    recipe: Recipe
    is_upside_down: bool
    script: Callable[[], str]
    split: Split | None
    ndim: int


class Recipes:
    def __init__(
        self, panel: Panel, kind: type[Model], named: Mapping[str, Any], psf: PSFPicker
    ) -> None:
        """``named`` holds the controls of the model's fields, and the general ones."""
        self._panel, self._kind, self._named, self._psf = panel, kind, named, psf
        self._last: list[Repeat] = []
        # A loaded recipe, which may hold more than the controls can, and their values just after.
        self._loaded: tuple[Recipe, list[Any]] | None = None
        self.buttons = controls.group(
            controls.row(
                controls.button(
                    "Save recipe…", "Save the last run's settings and PSF.", self._ask_save
                ),
                controls.button(
                    "Load recipe…", "From a recipe or a restored file.", self._ask_load
                ),
            ),
            controls.button(
                "Copy as Python",
                "A script that repeats the last run.",
                lambda: panel.attempt(self.copy),
            ),
            labels=False,
        )

    def noting(self, images: list[Any]) -> Callable[[list[Any]], list[Repeat]]:
        """Read the controls now; the function returned takes the results of the run."""
        codes, painted = list(map(self._psf.code, images)), self._named["bad_pixels"].value
        mask_code = None if painted is None else data_code(painted)
        noises = [NoiseMap.of(self._named["variance"].value, image) for image in images]

        def written(layer: Any, code: Callable[[Any], str | None], noise: Any, result: Any) -> str:
            recipe, tiled = result.recipe, not isinstance(result, Result)
            return script(layer, recipe, code(recipe.psf), mask_code, noise, tiled)

        def note(results: list[Any]) -> list[Repeat]:
            return [
                Repeat(
                    result.recipe,
                    bool(upside_down(layer)),
                    partial(written, layer, code, noise, result),
                    layer.metadata.get(SPLIT),
                    layer.ndim,
                )
                for layer, code, noise, result in zip(images, codes, noises, results, strict=False)
            ]

        return note

    def offer(self, repeats: list[Repeat]) -> None:
        """Images without a result leave the last run on offer."""
        self._last = repeats or self._last

    def copy(self) -> str:
        """Put a script that repeats the last run on the clipboard.

        Returns
        -------
        str
            The script, which is for napari's console.
        """
        if not self._last:
            raise ValueError("There is no run to repeat yet. Press Run first.")
        text = "\n".join(repeat.script() for repeat in self._last)
        QApplication.clipboard().setText(text)
        self._panel.say("The script is on the clipboard. Paste it into napari's console.")
        return text

    def save(self, path: Path) -> None:
        """Write the last run's recipe; of several images, the first one's, for all its channels.

        Parameters
        ----------
        path : str or path
            A JSON file, which is replaced if it exists.
        """
        if not self._last:
            raise ValueError("There is no run to save yet. Press Run first.")
        recipe, is_upside_down = _of_first_image(self._last), self._last[0].is_upside_down
        io.write_recipe(path, flipped_recipe(recipe) if is_upside_down else recipe, overwrite=True)
        self._panel.say(f"Saved the recipe to {path}.")

    def load(self, path: Path) -> None:
        """Set the controls from a recipe, and add its PSF as a layer.

        Parameters
        ----------
        path : str or path
            A JSON file, or a restored image.
        """
        recipe = for_one_image(io.read_recipe(path))
        image, named = self._panel.image.value, self._named
        if image is not None and upside_down(image):
            recipe = flipped_recipe(recipe)
        model = models_of(recipe.model)[0]
        own = type(model) is self._kind
        if not own and self._kind is not Auto:
            raise ValueError(f'This recipe is for the "{model.title}" widget. Load it there.')
        for name in specs(model) if own else ():
            named[name].value = getattr(model, name)
        named["boundary"].value, named["precision"].value = recipe.boundary, recipe.dtype
        background = "" if recipe.background is None else str(recipe.background)
        named["background"].value = FROM_RECIPE if np.ndim(recipe.background) else background
        values = getattr(recipe.psf, "mask", recipe.psf)  # Of k-space, a layer shows the sampling.
        ids = {layer.unique_id for layer in self._panel.selection.layers}
        added = add_psf(self._panel.viewer, values, "recipe PSF", image)
        added.metadata[ALSO_FOR], self._psf.layer.value = ids, added
        self._loaded = recipe, self._settings()
        held = not own or isinstance(recipe.model, PerChannel)
        note = " Its choices hold until you change a setting of the model." if held else ""
        self._panel.say(f"Loaded {path}. Press Run to repeat it.{note}")

    def completed(self, recipe: Recipe) -> Recipe:
        """The controls' recipe, with what they cannot show of a loaded one."""
        if self._loaded is None:
            return recipe
        loaded, settings = self._loaded
        if isinstance(recipe.background, str) and recipe.background == FROM_RECIPE:
            recipe = replace(recipe, background=loaded.background)
        recipe = replace(recipe, made_for=loaded.made_for)
        return replace(recipe, model=loaded.model) if settings == self._settings() else recipe

    def _settings(self) -> list[Any]:
        return [repr(self._named[name].value) for name in specs(self._kind)]

    def _ask_save(self) -> None:
        path, _ = QFileDialog.getSaveFileName(
            self._panel.native, "Save recipe", "recipe.json", "*.json"
        )
        if path:
            self._panel.attempt(lambda: self.save(path))

    def _ask_load(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self._panel.native, "Load recipe")
        if path:
            self._panel.attempt(lambda: self.load(path))


def _of_first_image(repeats: list[Repeat]) -> Recipe:
    """Channels that were split are joined again, if they have all been run."""
    first, split = repeats[0], repeats[0].split
    if split is None:
        return first.recipe
    own = {x.split.number: x.recipe for x in repeats if x.split and x.split.whole == split.whole}
    recipes = [own[number] for number in sorted(own)]
    if len(recipes) < split.total or not channels.can_be_joined(recipes):
        return first.recipe
    return channels.for_all(recipes, split.axis, first.ndim + 1)
