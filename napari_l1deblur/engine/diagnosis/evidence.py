"""Choosing a weight by the evidence of the data (MacKay 1992).

At the most probable weight, ``weight · Σ x ∂prior/∂x`` equals the effective degrees of freedom: the
number of directions in which the data, not the prior, decide the image. That number is taken from
the OTF, treating the prior as a quadratic whose strength varies slowly across the image.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..observation import Observation
from ..operators.operator import Operator
from ..operators.pooled import PooledNorm
from ..operators.stencil import Order, Stencil
from ..solvers import loop

_FIRST_STRENGTH = 0.01
_LARGEST_MOVE = 30.0
_STRENGTHS = np.logspace(-10, 8, 55)
_EPSILON_SHARE = 0.14


class PriorShape(NamedTuple):
    """A prior like ``(1/power) Σ ‖K x‖^power``, on x or on its square root."""

    order: Order
    power: float = 1.0
    root: bool = False
    # Multiplies the most probable weight; the least error lies a little off it for some priors.
    factor: float = 1.0
    # The least epsilon, over the noise. Less makes the empty places stiff, and slow to solve.
    flat: float = 0.0
    passes: int = 1  # Of the pooling.
    rounds: tuple[int, ...] = (8, 10, 12, 12)  # The iterations between changes of the weight.

    @property
    def unit(self) -> float:
        """``K x`` scales with this power of the image."""
        return 0.5 if self.root else 1.0

    @property
    def degree(self) -> float:
        """The prior scales with this power of the image."""
        return self.unit * self.power


class Choice(NamedTuple):
    """In the image's units, for a data term that is a negative log-likelihood."""

    weight: float
    epsilon: float


class Evidence(NamedTuple):
    choice: Choice
    x: Array  # The last trial's solution.
    freedom: float  # The effective number of unknowns that the data decide.
    # Occam's factor: the log of the prior's volume over the posterior's. It is the price of a PSF
    # so narrow that the scene must supply the blur.
    occam: float


def evidence_weight(
    crop: Observation,
    prior: PriorShape,
    variance: Array | float,
    solve_crop: Callable[[Choice, Array | None], loop.Steps],
    start: tuple[Choice, Array] | None = None,
) -> Evidence:
    """The most probable weight, times the prior's factor.

    ``solve_crop`` solves the crop from a start; ``variance`` is in the crop's scaled units. One
    number is that of the median pixel, if the crop has a map.
    """
    if crop.variance is not None and np.ndim(variance) == 0:
        variance = variance * crop.variance
    frame = crop.operator.geometry.frame_in_domain
    norm = PooledNorm(prior.order, crop.operator, prior.power, 0.0, passes=prior.passes)
    determined, volumes = by_strength(crop.operator, prior.order)
    noise = float(np.sqrt(np.mean(variance)))

    def measure(x: Array) -> tuple[Array, float]:
        """The prior's strength against the data's at each pixel, and its value; per weight."""
        values = np.sqrt(x.clip(0)) if prior.root else x
        energy = norm.stencil.energy(values)
        floor = (1e-3 * noise) ** (2 * prior.unit)
        typical = float(np.mean((norm.pool(energy)[frame] + floor) ** (prior.power / 2)))
        norm.epsilon = max(
            _EPSILON_SHARE * typical ** (1 / prior.power), prior.flat * noise**prior.unit
        )
        weights = norm.majorant(energy).weights[frame]
        strength = weights * variance / (4 * x[frame].clip(1e-12) if prior.root else 1)
        return strength, float(np.mean(weights * (energy[frame] + floor)))

    def choice(weight: float) -> Choice:
        return Choice(weight / crop.scale**prior.degree, norm.epsilon * crop.scale**prior.unit)

    x = crop.smooth_start(noise if prior.root else None) if start is None else start[1]
    weight = _FIRST_STRENGTH / float(np.quantile(measure(x)[0], 0.25))
    weight = weight if start is None else start[0].weight * crop.scale**prior.degree
    for iterations in prior.rounds:
        x, active, *_ = loop.run(solve_crop(choice(weight), x), 0, iterations).solution
        strength, value = measure(x)
        tried = weight
        weight = next_weight(
            tried, prior, determined, strength, active[frame], value, _LARGEST_MOVE
        )
    logs = np.log(strength.reshape(-1)[::3] * tried + 1e-300)
    freedom, volume = (
        strength.size * float(np.interp(logs, np.log(_STRENGTHS), each).mean())
        for each in (determined, volumes)
    )
    return Evidence(choice(weight), x, freedom, volume / 2)


def next_weight(
    tried: float,
    prior: PriorShape,
    determined: Array,
    strength: Array,
    active_set: Array,
    value: float,
    largest_move: float,
) -> float:
    """A step of the fixed point, from the prior's ``strength`` and ``value`` per weight."""
    free = ~np.isin(active_set, (loop.LOWER, loop.UPPER)) | (prior.power < 2)
    logs, weight = np.log(strength[free][::3] + 1e-30), tried
    for _ in range(3 if logs.size else 0):
        share = np.interp(logs + np.log(weight), np.log(_STRENGTHS), determined).mean()
        wanted = prior.factor * float(share * free.mean()) / value
        weight = min(max(wanted, tried / largest_move), tried * largest_move)
    return weight


def by_strength(blur: Operator, order: Order) -> tuple[Array, Array]:
    """For each strength s and ``r = |H|² / (s |K|²)``, the means of r/(1 + r) and log(1 + r)."""
    power = blur.power
    gram = Stencil(order, blur.geometry, blur.dtype, on_grid=True).gram(blur.geometry.transform)
    counts = np.broadcast_to(blur.geometry.transform.energy_weights(), power.shape).reshape(-1)
    ratio = np.log((power.astype(float) + 1e-30) / (gram + 1e-30)).reshape(-1)
    shares, edges = np.histogram(ratio.clip(-30, 25), 220, (-30, 25), weights=counts / counts.sum())
    ratios = np.exp((edges[1:] + edges[:-1]) / 2) / _STRENGTHS[:, None]
    return ratios / (1 + ratios) @ shares, np.log1p(ratios) @ shares
