"""Points as unknowns that have no constraint, and fitting them on their own."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot
from ...operators.kernels import detail
from ...operators.operator import Operator
from ...operators.spots import Spots
from ...problem import PointPrior
from ..lbfgs import lbfgs

# A narrower spot is one pixel whatever its centre, which then could not be found.
NARROWEST = 0.08
# A spot's variance is expected to be the usual one, give or take this share of the PSF's. Less
# leeway keeps faint stars alike, and makes points of faint galaxies.
_USUAL, _LEEWAY = 0.4, 0.1
# A point that fades keeps the curvature of this share of its first flux, or its steps would leap.
_FADED = 0.3


def usual_variances(blur_variances: Array) -> Array:
    """Undersampled stars leave no room for a spot of the usual width."""
    return np.asarray(np.clip(blur_variances / 2, 1.5 * NARROWEST, _USUAL))


class PointUnknowns:
    """Each point has the root of its flux, its shift from the start, and roots of its variances.

    There is one variance across the plane, and in a stack another along its axis.
    """

    def __init__(self, prior: PointPrior) -> None:
        self._prior, self._ndim = prior, prior.start.centres.shape[1]
        self._groups = np.eye(2)[[0, 1, 1]] if self._ndim == 3 else np.ones((self._ndim, 1))
        self._sizes = self._groups.sum(axis=0)
        self._leeway = self._grouped(prior.blur_variances).clip(1) * _LEEWAY
        self._usual = usual_variances(self._grouped(prior.blur_variances))
        fluxes, _, variances = prior.start
        widths = np.sqrt((self._grouped(variances) - NARROWEST).clip(0.04))
        self.start = np.column_stack([np.sqrt(fluxes), 0 * variances, widths])

    def curvature(self, unknowns: Array) -> Array:
        """About the Hessian's diagonal, as for a Gaussian star. It grows fast with the flux."""
        prior, (roots, _, widths) = self._prior, self._split(unknowns)
        fluxes = np.maximum(roots**2, _FADED * prior.start.fluxes)
        widths = np.maximum(abs(widths), self.start[:, 1 + self._ndim :])
        blur = prior.blur_variances + (NARROWEST + widths**2) @ self._groups.T
        signal = (prior.information * fluxes**2)[:, None]
        by_variance = (signal / (4 * blur**2)) @ self._groups + 1 / self._leeway**2
        by_root = 4 * fluxes * prior.information + 2 * prior.costs
        by_shift = signal / (2 * blur) + 1 / prior.blur_variances
        return np.column_stack([by_root, by_shift, 4 * widths**2 * by_variance]).reshape(-1)

    def spots(self, unknowns: Array) -> Spots:
        roots, shifts, widths = self._split(unknowns)
        variances = (NARROWEST + widths**2) @ self._groups.T
        return Spots(roots**2, self._prior.start.centres + shifts, variances)

    def evaluate(self, unknowns: Array, slope: Array) -> tuple[float, Array]:
        """The prior's value, and the whole objective's gradient given that by the image."""
        prior, (roots, shifts, widths) = self._prior, self._split(unknowns)
        by = self.spots(unknowns).derivatives(slope)
        excess = (NARROWEST + widths**2 - self._usual) / self._leeway
        value = (
            prior.costs @ roots**2
            + ((shifts**2 / prior.blur_variances).sum() + (excess**2).sum()) / 2
        )
        gradient = [
            2 * roots * (by.fluxes + prior.costs),
            by.centres + shifts / prior.blur_variances,
            2 * widths * (by.variances @ self._groups + excess / self._leeway),
        ]
        return float(value), np.column_stack(gradient).reshape(-1)

    def _split(self, unknowns: Array) -> tuple[Array, Array, Array]:
        table = unknowns.reshape(self.start.shape).astype(float)
        return table[:, 0], table[:, 1 : 1 + self._ndim], table[:, 1 + self._ndim :]

    def _grouped(self, by_axis: Array) -> Array:
        return np.asarray(by_axis @ self._groups / self._sizes)


class _Fit(NamedTuple):
    objective: float
    gradient: Array
    curvature: Array


def fit_points(
    operator: Operator,
    kernel: Array,
    data: Array,
    weights: Array,
    prior: PointPrior,
    iterations: int,
) -> Spots:
    """By weighted least squares on the detail of the data, so that smooth light has no say."""
    points, roots = PointUnknowns(prior), np.sqrt(weights)

    def evaluate(unknowns: Array) -> _Fit:
        misfit = operator.forward(
            points.spots(unknowns).image(operator.geometry.domain, data.dtype)
        )
        misfit -= data
        misfit = detail(misfit, kernel)
        misfit *= roots
        slope = operator.adjoint(detail(misfit * roots, kernel))
        cost, gradient = points.evaluate(unknowns, slope)
        return _Fit(cost + dot(misfit, misfit) / 2, gradient, points.curvature(unknowns))

    unknowns = points.start.flatten()
    next(islice(lbfgs(evaluate, unknowns), iterations - 1, None))
    return points.spots(unknowns)
