"""Telling a callback how a run is going."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from .arrays import Array
from .models import Model
from .observation import Observation
from .result import State
from .solvers.loop import Step

Callback = Callable[[State], object]


class _Iterate:
    """A step's image, made when first asked for. The solver overwrites it when it goes on."""

    def __init__(self, seen: Observation, step: Step) -> None:
        self._source: tuple[Observation, Step] | None = seen, step
        self._image: Array | None = None

    def expire(self) -> None:
        self._source = None

    def __call__(self) -> Array:
        if self._image is None:
            if (source := self._source) is None:
                raise RuntimeError(
                    "This iterate is gone, because the run has moved on. "
                    "Read state.image before the callback returns, and keep that."
                )
            seen, step = source
            x = step.solution().x[seen.operator.geometry.frame_in_domain]
            self._image = np.asarray(x * seen.scale + seen.background)
        return self._image


class Progress:
    """Turns solver steps into the states that a callback sees, and remembers a request to stop."""

    def __init__(self, callback: Callback | None, planes: int = 1, plane: int = 0) -> None:
        self.callback, self.plane, self.planes, self.stopped = callback, plane, planes, False
        self._latest: _Iterate | None = None

    def choosing(self, seen: Observation, iteration: int, step: Step, seconds: float) -> None:
        self._tell("choosing", 0, 0.0, seen, iteration, step, seconds)

    def solving(
        self, model: Model, seen: Observation, iteration: int, step: Step, seconds: float
    ) -> None:
        self._tell("solving", model.max_iter, model.degree, seen, iteration, step, seconds)

    def _tell(
        self,
        stage: Literal["choosing", "solving"],
        max_iter: int,
        degree: float,
        seen: Observation,
        iteration: int,
        step: Step,
        seconds: float,
    ) -> None:
        if self.stopped:
            raise StopIteration
        if self.callback is None:
            return
        if self._latest is not None:
            self._latest.expire()
        self._latest = _Iterate(seen, step)
        figures = step.objective * seen.scale**degree, step.residual * seen.scale, seconds
        try:
            place = self.plane, self.planes, stage
            self.callback(State(iteration, max_iter, *figures, *place, self._latest, step.expected))
        except StopIteration:
            self.stopped = True
            raise
