"""A layer that gives each pixel's noise, as a variance, an error or a weight."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..io.fits.quality import variance_power
from ..io.picture import Picture
from .pictures import picture_of

TOOLTIP = (
    "A layer with each pixel's noise. One whose name ends like ERR or SIGMA is taken for standard "
    "deviations, one like WHT or IVAR for inverse variances, and any other for variances. "
    "By default a file's own map is used."
)
_KINDS = {1: "variances", 2: "standard deviations", -1: "inverse variances", -2: "inverse errors"}


class NoiseMap(NamedTuple):
    name: str
    values: Any

    @classmethod
    def of(cls, layer: Any) -> "NoiseMap | None":
        return None if layer is None else cls(layer.name, picture_of(layer).data)

    @property
    def power(self) -> int:
        return variance_power(self.name)

    def variance(self) -> Any:
        with np.errstate(divide="ignore"):
            return self.values ** float(self.power)

    def given_to(self, picture: Picture) -> Picture:
        """In place of the file's own map."""
        notes = [note for note in picture.notes if not note.startswith("The variance is from")]
        return replace(picture, variance=self.variance(), notes=(*notes, self.note))

    @property
    def note(self) -> str:
        return f"The noise is from {self.name}, taken as {_KINDS[self.power]}."

    @property
    def code(self) -> str:
        return f"viewer.layers[{self.name!r}].data ** {float(self.power)}"
