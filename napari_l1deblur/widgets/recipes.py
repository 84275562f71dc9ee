"""Saving, loading and scripting a widget's run."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtWidgets import QApplication, QFileDialog

from .. import io
from ..engine.models import Auto, PerChannel
from ..engine.operators.partial_fourier import PartialFourier
from ..engine.result import Recipe, Result
from . import controls
from .foreign import flipped_recipe
from .noise_map import NoiseMap
from .pictures import upside_down
from .psf_picker import add_psf
from .script import script
from .summary import models_of

if TYPE_CHECKING:
    from .model_widget import ModelWidget

Path = str | os.PathLike[str]
FROM_RECIPE = "from the recipe"


class Recipes:
    def __init__(self, owner: "ModelWidget") -> None:
        self.owner = owner
        self._script: Callable[[], str] | None = None
        # What a loaded recipe holds and the controls cannot, with the model that they then gave.
        self._loaded: tuple[Recipe, list[Any]] | None = None
        self._ran_upside_down = False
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
                lambda: owner.attempt(self.copy),
            ),
            labels=False,
        )

    def noting(self, layer: Any) -> Callable[[Any], None]:
        """Read the controls now; the function returned takes the result of the run."""
        code, painted = self.owner.psf.code(), self.owner.bad_pixels.value
        mask_name = None if painted is None else painted.name
        noise = NoiseMap.of(self.owner.variance.value)

        def note(result: Any) -> None:
            recipe, tiled = result.recipe, not isinstance(result, Result)
            self._ran_upside_down = bool(upside_down(layer))
            self._script = lambda: script(layer, recipe, code(recipe.psf), mask_name, noise, tiled)

        return note

    def copy(self) -> str:
        if self._script is None:
            raise ValueError("There is no run to repeat yet. Press Run first.")
        text = self._script()
        QApplication.clipboard().setText(text)
        self.owner.say("The script is on the clipboard. Paste it into napari's console.")
        return text

    def save(self, path: Path) -> None:
        if self.owner.result is None:
            raise ValueError("There is no run to save yet. Press Run first.")
        recipe = self.owner.result.recipe
        recipe = flipped_recipe(recipe) if self._ran_upside_down else recipe
        io.write_recipe(path, recipe, overwrite=True)
        self.owner.say(f"Saved the recipe to {path}.")

    def load(self, path: Path) -> None:
        owner, recipe = self.owner, io.read_recipe(path)
        if owner.image.value is not None and upside_down(owner.image.value):
            recipe = flipped_recipe(recipe)
        model = models_of(recipe.model)[0]
        own = type(model) is owner.model_class
        if not own and owner.model_class is not Auto:
            raise ValueError(f'This recipe is for the "{model.title}" widget. Load it there.')
        for name, control in owner.fields.items() if own else ():
            control.value = getattr(model, name)
        owner.boundary.value, owner.precision.value = recipe.boundary, recipe.dtype
        background = "" if recipe.background is None else str(recipe.background)
        owner.background.value = FROM_RECIPE if np.ndim(recipe.background) else background
        owner.psf.layer.value = self._psf_layer(recipe.psf)
        self._loaded = recipe, self._settings()
        held = not own or isinstance(recipe.model, PerChannel)
        note = " Its choices hold until you change a setting of the model." * held
        owner.say(f"Loaded {path}. Press Run to repeat it.{note}")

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
        return [repr(control.value) for control in self.owner.fields.values()]

    def _psf_layer(self, kernel: Any) -> Any:
        values = kernel.mask if isinstance(kernel, PartialFourier) else kernel
        return add_psf(self.owner.viewer, values, "recipe PSF", self.owner.image.value)

    def _ask_save(self) -> None:
        path, _ = QFileDialog.getSaveFileName(
            self.owner.native, "Save recipe", "recipe.json", "*.json"
        )
        if path:
            self.owner.attempt(lambda: self.save(path))

    def _ask_load(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self.owner.native, "Load recipe")
        if path:
            self.owner.attempt(lambda: self.load(path))
