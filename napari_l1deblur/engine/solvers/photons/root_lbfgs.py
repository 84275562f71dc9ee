"""L-BFGS with a memory of one step, on the square root of the image and on any points.

With ``x = u²`` there is no constraint left, and photon noise has the same curvature at every
brightness, so a bright star converges as fast as the sky around it.
"""

from collections.abc import Sequence
from itertools import count

import numpy as np

from ...arrays import Array, on_all_cores
from ...cores import compiled
from ...operators.oriented import OrientedNorm
from ...operators.pooled import PooledNorm
from ...problem import PointsOnSmooth, Pooled, Problem, ShiftedPoisson
from ...schedule import Stride
from ..loop import Solution, Step, Steps, solution
from .counts import Counts
from .memoryless import memoryless_bfgs
from .points import PointUnknowns
from .preconditioner import Preconditioner

# Of the points. With less, a bright star trades its wings with the smooth light under it.
_DAMPING = 0.3
# The preconditioner follows the image in these iterations, and then once in so many.
_FIRST_UPDATES, _UPDATE = (1, 2, 4), 8


def root_lbfgs(
    problem: Problem[ShiftedPoisson, Pooled | PointsOnSmooth], strides: Sequence[Stride] = ()
) -> Steps:
    """Minimise ``counts(u² + points) + weight roughness(u) + prior(points)``."""
    counts, start, prior = Counts(problem), problem.first(), problem.prior
    points = PointUnknowns(prior.points, _DAMPING) if isinstance(prior, PointsOnSmooth) else None
    smooth = prior.smooth if isinstance(prior, PointsOnSmooth) else prior
    weight, power, epsilon, _, passes, is_oriented = smooth
    operator, shape, size = counts.operator, start.shape, start.size
    norm = (
        OrientedNorm(operator, epsilon, passes)
        if is_oriented and len(shape) == 2 and min(shape) > 2
        else PooledNorm("blend", operator, power, epsilon, passes=passes)
    )
    variances = counts.variance.reshape(-1)[:: size // 2**18 | 1]
    noise = float(np.sqrt(np.median(variances) + 1e-3 * variances.mean()))
    bend = weight * float(norm.stencil.gram(problem.geometry.transform).mean())
    inverse = Preconditioner(counts, start, noise, bend, problem.blur_sigmas)
    # The root of the smooth part; then the points' numbers.
    unknowns = np.concatenate(
        [np.sqrt(start).reshape(-1), points.start.flat if points else []], dtype=start.dtype
    )
    residual, calls = 0.0, count()

    def image(vector: Array) -> Array:
        return vector[:size].reshape(shape)

    def evaluate(gradient: Array, spare: Array) -> float:
        nonlocal residual
        x = by_u = image(gradient)  # It is free until the gradient is known.
        on_all_cores(np.square, u, x)
        if points:
            points.spots(unknowns[size:]).add_to(x)
        value, residual, slope = counts.evaluate(x)
        slope = counts.gradient(slope)
        if points:
            cost, gradient[size:] = points.evaluate(unknowns[size:], slope)
            value += cost
        on_all_cores(_chain, slope, u, by_u)
        return value + weight * norm.add_gradient(u, weight, by_u, image(spare), slope)

    def precondition(gradient: Array, spare: Array) -> None:
        if (number := next(calls)) in _FIRST_UPDATES or number % _UPDATE == 0:
            inverse.update(u, image(gradient), weights=image(spare))
            if points:
                points.update(unknowns[size:], gradient[size:])
        inverse.apply(image(gradient), image(spare))
        if points:
            spare[size:] = points.precondition(gradient[size:])

    def current() -> Solution:
        found = solution(u**2, flat=norm.flat(norm.stencil.energy(u)))
        spots = points.spots(unknowns[size:]) if points else None
        return found._replace(spots=spots, negligible=1e-3 * noise)

    del problem, start
    u = image(unknowns)
    for objective, change, taken in memoryless_bfgs(
        evaluate, precondition, unknowns, size, strides
    ):
        yield Step(
            objective, residual, current, change, strides=taken, glimpse=lambda at: u[at] ** 2
        )


@compiled
def _chain(by_x: Array, u: Array, by_u: Array) -> None:
    for i in range(u.size):
        by_u[i] = (u[i] + u[i]) * by_x[i]
