"""What a solver adapted in one run, so that all tiles can follow it.

Sharp edges settle long after the objective has. Tiles that adapted and stopped each on their
own would leave those edges at different stages, which shows where they meet.
"""

from typing import NamedTuple

# ADMM's penalties by term: at the start, and after each adaptation.
Penalties = tuple[dict[str, float], ...]


class Stride(NamedTuple):
    """One step of the photon solver, as multiples of three vectors. They have no unit."""

    of_gradient: float
    of_last_gradient: float
    of_last_step: float
    is_mirrored: bool


class Schedule(NamedTuple):
    iterations: int = 0
    penalties: Penalties = ()  # In the image's units, unless it has been rescaled.
    strides: tuple[Stride, ...] = ()
    converged: bool = False
    ending: str = ""

    def for_scale(self, scale: float, degree: float) -> "Schedule":
        """In the units of data that were divided by ``scale``, for an objective of this degree."""
        factor = scale ** (2 - degree)
        scaled = ({name: value * factor for name, value in each.items()} for each in self.penalties)
        return self._replace(penalties=tuple(scaled))


UNSCHEDULED = Schedule()
