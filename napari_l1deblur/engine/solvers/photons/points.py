"""Points as unknowns that have no constraint, and fitting them on their own."""

from itertools import islice

import numpy as np

from ...arrays import Array, dot
from ...operators.kernels import detail
from ...operators.operator import Operator
from ...operators.spots import Spots
from ...problem import PointPrior
from .blends import blends, overlaps
from .memoryless import memoryless_bfgs

# A narrower spot is one pixel whatever its centre, which then could not be found.
NARROWEST = 0.08
# A spot's variance is expected to be the usual one, give or take this share of the PSF's. Less
# leeway keeps faint stars alike, and makes points of faint galaxies.
_USUAL, _LEEWAY = 0.4, 0.1
# A point that fades keeps the curvature of this share of its first flux, or its steps would leap.
_FADED = 0.3
# Of the points' fit on their own. Less lets a close pair's steps leap, and more slows them.
_DAMPING = 0.03
# Far from the minimum the curvature says little. A step is then at most about this share of a
# point's root, or of its width; and half as many pixels for the root of its variance.
_STRIDE = 0.25
# A point's light and the smooth light under it move together. Without this, both overshoot.
_STIFFNESS = 1.5


def usual_variances(blur_variances: Array) -> Array:
    """Undersampled stars leave no room for a spot of the usual width."""
    return np.asarray(np.clip(blur_variances / 2, 1.5 * NARROWEST, _USUAL))


class PointUnknowns:
    """Each point has the root of its flux, its shift from the start, and roots of its variances.

    There is one variance across the plane, and in a stack another along its axis. Each
    unknown is given the ``damping`` share more of its own curvature.
    """

    def __init__(self, prior: PointPrior, damping: float) -> None:
        self._damping = damping
        self._prior, self._ndim = prior, prior.start.centres.shape[1]
        self._groups = np.eye(2)[[0, 1, 1]] if self._ndim == 3 else np.ones((self._ndim, 1))
        self._sizes = self._groups.sum(axis=0)
        self._leeway = self._grouped(prior.blur_variances).clip(1) * _LEEWAY
        self._usual = usual_variances(self._grouped(prior.blur_variances))
        fluxes, _, variances = prior.start
        widths = np.sqrt((self._grouped(variances) - NARROWEST).clip(0.04))
        self.start = np.column_stack([np.sqrt(fluxes), 0 * variances, widths])
        self._blends = list(blends(prior.start.centres, prior.blur_variances))
        self._inverses: list[Array] = []

    def update(self, unknowns: Array, gradient: Array) -> None:
        """Work out the preconditioner for these values."""
        prior, ndim, (roots, shifts, widths) = self._prior, self._ndim, self._split(unknowns)
        fluxes = np.maximum(roots**2, _FADED * prior.start.fluxes)
        widths = np.copysign(np.maximum(abs(widths), self.start[:, 1 + ndim :]), widths)
        variances = prior.blur_variances + (NARROWEST + widths**2) @ self._groups.T
        # How a spot's flux, centre and variances change with its unknowns, in σ of the data.
        chain = np.zeros((len(fluxes), 1 + 2 * ndim, self.start.shape[1]))
        chain[:, 0, 0] = 2 * np.copysign(fluxes**0.5, roots)
        chain[:, 1 : 1 + ndim, 1 : 1 + ndim] = fluxes[:, None, None] * np.eye(ndim)
        chain[:, 1 + ndim :, 1 + ndim :] = (2 * fluxes[:, None] * widths)[:, None] * self._groups
        area = np.prod(4 * np.pi * prior.blur_variances) ** 0.5
        chain *= np.sqrt(area * prior.information)[:, None, None]
        by_prior = np.column_stack(
            [
                2 * prior.costs,
                0 * shifts + 1 / prior.blur_variances,
                (2 * widths / self._leeway) ** 2,
            ]
        )
        reaches = np.column_stack([fluxes**0.5, variances**0.5, 0 * widths + 0.5])
        by_prior += abs(gradient.reshape(reaches.shape)) / (_STRIDE * reaches)
        centres, self._inverses = prior.start.centres + shifts, []
        for members in self._blends:
            own = chain[members]
            blocks = overlaps(centres[members], variances[members])
            blocks = own.swapaxes(2, 3)[:, :, None] @ blocks @ own[:, None]
            size = members.shape[1] * own.shape[-1]
            matrices = blocks.swapaxes(2, 3).reshape(-1, size, size)
            diagonals = np.einsum("bii->bi", matrices)
            diagonals += self._damping * diagonals + by_prior[members].reshape(-1, size)
            self._inverses.append(np.linalg.inv(matrices))

    def precondition(self, gradient: Array) -> Array:
        """About the inverse Hessian's product with it."""
        table, out = gradient.reshape(self.start.shape), np.empty(self.start.shape)
        for members, inverses in zip(self._blends, self._inverses, strict=True):
            product = inverses @ table[members].reshape(len(members), -1, 1)
            out[members] = product.reshape(*members.shape, -1)
        return out.reshape(-1) / _STIFFNESS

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


def fit_points(
    operator: Operator,
    kernel: Array,
    data: Array,
    weights: Array,
    prior: PointPrior,
    iterations: int,
) -> Spots:
    """By weighted least squares on the detail of the data, so that smooth light has no say."""
    points, roots = PointUnknowns(prior, _DAMPING), np.sqrt(weights)
    unknowns = points.start.flatten()

    def evaluate(gradient: Array, _: Array) -> float:
        misfit = operator.forward(
            points.spots(unknowns).image(operator.geometry.domain, data.dtype)
        )
        misfit -= data
        misfit = detail(misfit, kernel)
        misfit *= roots
        slope = operator.adjoint(detail(misfit * roots, kernel))
        cost, gradient[:] = points.evaluate(unknowns, slope)
        return cost + dot(misfit, misfit) / 2

    def precondition(gradient: Array, out: Array) -> None:
        points.update(unknowns, gradient)
        out[:] = points.precondition(gradient)

    next(islice(memoryless_bfgs(evaluate, precondition, unknowns), iterations - 1, None))
    return points.spots(unknowns)
