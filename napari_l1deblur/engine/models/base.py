"""What every model provides."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ..arrays import Array
from ..diagnosis.measurements import Measurements
from ..finishing.finish import Finish, finished
from ..notes import Note
from ..observation import Observation
from ..operators.operator import Blur
from ..problem import Problem
from ..rules.trial import Trial
from ..schedule import UNSCHEDULED, Schedule
from ..solvers.loop import Steps, until_little_gain, until_settled
from .fields import empty_border, narrowing, number, outliers, resolution, specs

# Among many points a few close pairs always keep moving, long after the rest has settled. So by the
# number of points, this share of the image counts as changing at the least.
_STARLIT = (300, 1500), (0.0, 0.6)


@dataclass(frozen=True, kw_only=True)
class Model:
    """A frozen record of an objective and how to minimise it."""

    title: ClassVar[str]
    summary: ClassVar[str]
    # The field that trades sharpness for smoothness.
    knob: ClassVar[str] = "weight"
    estimates_background: ClassVar[bool] = False
    needs_pixels: ClassVar[bool] = True
    has_components: ClassVar[bool] = False

    if TYPE_CHECKING:  # Each model declares these with its own choices and defaults.
        solver: str = ""
        tol: float = 0.0
        max_iter: int = 0
        outliers: bool = False
        saturation: float | None = None
        empty_border: bool = False
        narrowing: float = 0.0
        settled: float = 0.0
        least_gain: float = 0.0
        add_residual: bool = False
        keep_flux: bool = False
        softening: float = 0.0
        sieve: float = 0.0
        resolution: float | None = None
    else:  # The stages read these. A model offers one by making it a field.
        outliers = empty_border = add_residual = keep_flux = False
        saturation = resolution = None
        narrowing = settled = least_gain = softening = sieve = 0.0

    def __post_init__(self) -> None:
        for name, spec in specs(self).items():
            object.__setattr__(self, name, spec.checked(name, getattr(self, name)))

    def resolve(self, trial: Trial) -> "Model":
        """This model with every automatic choice filled in."""
        raise NotImplementedError

    def choose(self, trial: Trial) -> tuple["Model", tuple[Note, ...]]:
        """The resolved model, and notes on what was found on the way."""
        return self.resolve(trial), ()

    def to_measure(self) -> Self:
        """This model as it reads an image before its choices are made."""
        return self

    def prepare(self, observation: Observation) -> Observation:
        """A block or a crop whose bad pixels are left out already, as this model fits it."""
        observation = observation.with_thin_margin() if self.has_thin_margin else observation
        if not (change := self.narrowing - self.sieve):
            return observation
        return replace(observation, blur=observation.blur.narrowed(change))

    def pose(self, observation: Observation, start: Array | None = None) -> Problem[Any, Any]:
        """The problem of a resolved model, in the observation's scaled units."""
        raise NotImplementedError

    def solve(self, problem: Problem[Any, Any], schedule: Schedule = UNSCHEDULED) -> Steps:
        """Start the solver. One that adapts its penalties or its steps follows the schedule."""
        raise NotImplementedError

    def steps(
        self, observation: Observation, start: Array | None = None, schedule: Schedule = UNSCHEDULED
    ) -> Steps:
        """Pose, solve and finish a prepared observation."""
        problem = self.pose(observation, start)
        fitted = observation.refit(problem) if observation.refit else problem
        # The objective of many exposures is as many times larger, but what it can gain is not.
        least = self.least_gain * min(problem.data.size / fitted.data.size, 1)
        steps, frame = self.solve(fitted, schedule), problem.geometry.frame_in_domain
        if least:
            points = len(observation.stars.points.costs) if observation.stars else 0
            share = float(np.interp(points, *_STARLIT))
            steps = until_little_gain(steps, frame, least, 3 * problem.faint, share)
        if self.settled:
            steps = until_settled(steps, frame, self.settled, 3 * problem.faint)
        finish = Finish(*(getattr(self, name) for name in Finish._fields))
        return finished(steps, problem, observation.kernel, finish)

    @property
    def is_resolved(self) -> bool:
        return all(getattr(self, name) is not None for name in self._automatic())

    def _automatic(self) -> tuple[str, ...]:
        """The fields that need a value before the model can run."""
        return ("weight",)

    @property
    def degree(self) -> float:
        """The objective scales with this power of the image."""
        return 2.0

    @property
    def resists_outliers(self) -> bool:
        """Whether a few pixels that are far off leave the result unharmed."""
        return self.outliers

    @property
    def needs_float64(self) -> bool:
        return False

    @property
    def has_thin_margin(self) -> bool:
        """Whether its solver needs only products with the blur."""
        return False

    def check(self, blur: Blur, weighted: bool) -> None:
        """Refuse a PSF, or a variance for each pixel, that the solver cannot work with."""
        if self.needs_pixels and not blur.is_local:
            raise ValueError(
                f"The {type(self).__name__} model needs data that are pixels. "
                "For samples of k-space, use NoiseBound."
            )

    def background(self, measured: Measurements) -> float:
        """The level that ``background="estimate"`` stands for."""
        return measured.background.level

    def confine(self, x: Array) -> Array:
        """Undo, in place, the rounding that scaling back to the image's units brings."""
        return x

    def arrays(self) -> dict[str, Any]:
        """The fields that hold a value for each pixel."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return {name: value for name, value in values.items() if np.ndim(value) > 0}

    def with_arrays(self, change: Callable[[Array], Array]) -> Self:
        """This model with each per-pixel field changed, as when cutting out a plane."""
        arrays: dict[str, Any] = {name: change(array) for name, array in self.arrays().items()}
        return replace(self, **arrays) if arrays else self

    def is_same_as(self, other: "Model") -> bool:
        """Equality, which ``==`` cannot tell where a field is an array."""
        return type(other) is type(self) and all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)
        )


@dataclass(frozen=True, kw_only=True)
class RobustModel(Model):
    """A model that can leave bad pixels out of its data term."""

    outliers: bool = outliers(False)
    saturation: float | None = number(
        None, "Leave out pixels at or above this value.", blank="none", expert=True
    )


@dataclass(frozen=True, kw_only=True)
class Refinements:
    """The fields with which ``Auto`` allows for real images, in the models that it chooses."""

    narrowing: float = narrowing(0.0)
    resolution: float | None = resolution(blank="none", expert=True)
    empty_border: bool = empty_border(False)
    settled: float = number(
        0.0,
        "Stop once an iteration changes the image by less than this share of its contrast.",
        low=0,
        high=1,
        expert=True,
    )
