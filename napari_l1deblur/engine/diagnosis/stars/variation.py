"""How the images of point sources depart from their mean, as a smooth function of their places.

The departure is a polynomial under the mean's outline, and each of its coefficients is a function
of the place. Sources that are held out of the fit decide how much freedom either gets.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # Loads its slower parts when they are first used.
from scipy import ndimage

from ...arrays import Array, along
from ...operators.blurs.varying import blends
from ...optics.grid import offsets
from .. import thresholds
from .template import PROFILE_ERROR, b_spline, clutter_variance

_ORDERS = {2: (2, 4, 6), 3: (2, 4)}  # Of the polynomial. 2 stretches, 3 adds coma, 4 moves wings.
# Nodes on each axis, and the degree of the polynomial in the place; None leaves each node free.
_GRIDS = ((2, 1), (5, 2), (3, None), (5, 3), (5, 4), (5, None))
_SOURCES_FOR_A_TERM, _MOST_UNKNOWNS = 4, 450
_SPREAD = 1.0  # Expected of a coefficient. More follows stronger change, and more of the noise.
_FOLDS, _ROUNDS = 5, 3


class Grid(NamedTuple):
    nodes: list[Array]
    terms: Array  # By node and term. The first term is constant.

    def at(self, places: Array) -> Array:
        """By place and term."""
        return np.asarray(blends(self.nodes, places) @ self.terms)


class Variation(NamedTuple):
    nodes: list[Array]
    kernels: Array  # Of a source in the middle of a pixel, for each node.
    misfits: Array  # Of each source's core, beyond its noise, as a share of its light.
    strength: float  # The RMS distance of the sources' PSFs from their mean, as a share of it.


class _Trial(NamedTuple):
    grid: Grid
    coefficients: Array  # By term and shape.
    losses: Array  # Of each source, while it was held out.


def fit_variation(
    boxes: Array, places: Array, mean: Array, widths: Array, spans: Sequence[tuple[float, float]]
) -> Variation | None:
    """None if one PSF predicts held-out sources as well.

    ``boxes`` are cut about the nearest pixels to ``places``, with the shape of the ``mean`` PSF.
    The nodes lie within the ``spans``, of which one without length stands for no variation.
    """
    mean = mean / mean.max()
    shapes, counts = _departures(mean, widths)
    sources = _Sources(boxes, places - np.rint(places), mean, shapes, widths)
    grids = list(_grids(spans, len(places) // _SOURCES_FOR_A_TERM))
    constant = Grid([np.array([sum(span) / 2]) for span in spans], np.ones((1, 1)))
    own = np.zeros((len(places), len(shapes)))
    for _ in range(_ROUNDS):
        gram, right = sources.equations(own)
        plain, trials = (
            [
                _cross_validated(grid, places, gram[:, :count, :count], right[:, :count])
                for grid, count in itertools.product(each, counts)
                if grid.terms.shape[1] * count <= _MOST_UNKNOWNS
            ]
            for each in ([constant], grids)
        )
        if not trials:
            return None
        best = _simplest_of_the_best(trials)
        if (
            _lead(best, min(plain, key=lambda trial: trial.losses.sum()))
            < thresholds.VARIATION_SIGMAS
        ):
            return None
        used = best.coefficients.shape[1]
        own[:, :used], own[:, used:] = best.grid.at(places) @ best.coefficients, 0
    kernels = mean + np.tensordot(best.grid.terms @ best.coefficients, shapes[:used], 1)
    apart = (own - own.mean(axis=0)) @ shapes.reshape(len(shapes), -1)
    return Variation(
        best.grid.nodes,
        kernels.clip(0).reshape(*map(len, best.grid.nodes), *mean.shape),
        sources.misfits,
        float(np.sqrt((apart**2).sum(axis=1).mean() / (mean**2).sum())),
    )


def polynomials(coordinates: Sequence[Array], degree: int) -> Array:
    """Products of Legendre's, by rising total degree, of coordinates between -1 and 1."""
    powers = itertools.product(range(degree + 1), repeat=len(coordinates))
    factors = [[scipy.special.eval_legendre(n, u) for n in range(degree + 1)] for u in coordinates]
    return np.array(
        [
            math.prod(factor[n] for factor, n in zip(factors, power, strict=True))
            for power in sorted(powers, key=sum)
            if sum(power) <= degree
        ]
    )


def _departures(mean: Array, widths: Array) -> tuple[Array, list[int]]:
    """The shapes that may be added to the mean, and how many of them each order has."""
    scaled = [o / (1.2 * width) for o, width in zip(offsets(mean.shape), widths, strict=True)]
    # Far out they depend on the direction alone, so that a few serve for the wings too.
    bounded = [u / np.sqrt(1 + sum(v**2 for v in scaled)) for u in scaled]
    outline, orders = ndimage.gaussian_filter(mean, widths / 4), _ORDERS[mean.ndim]
    shapes = (outline * polynomials(bounded, orders[-1])).reshape(-1, mean.size)
    # Brightening and moving are the sources' own affair.
    taken = np.reshape([mean, *np.gradient(mean)], (-1, mean.size))
    shapes -= shapes @ np.linalg.pinv(taken) @ taken
    return shapes.reshape(-1, *mean.shape), [math.comb(n + mean.ndim, n) for n in orders]


def _grids(spans: Sequence[tuple[float, float]], most_terms: int) -> Iterator[Grid]:
    varying = tuple(axis for axis, (low, high) in enumerate(spans) if high > low)
    # A stack may vary with depth alone, or across the field alone.
    parts = [varying, varying[:1], varying[1:]] if len(varying) == 3 else [varying]
    for axes, (count, degree) in itertools.product(filter(None, parts), _GRIDS):
        nodes = [
            np.linspace(*span, count) if axis in axes else np.array([sum(span) / 2])
            for axis, span in enumerate(spans)
        ]
        mesh = [
            u.ravel() for u in np.meshgrid(*[np.linspace(-1, 1, count)] * len(axes), indexing="ij")
        ]
        free = np.column_stack(
            [np.ones(mesh[0].size), scipy.linalg.null_space([np.ones(mesh[0].size)])]
        )
        terms = free if degree is None else polynomials(mesh, degree).T
        if terms.shape[1] <= most_terms and len(terms) <= 27:
            yield Grid(nodes, terms)


def _cross_validated(grid: Grid, places: Array, gram: Array, right: Array) -> _Trial:
    terms, folds = grid.at(places), np.arange(len(places)) % _FOLDS
    size = terms.shape[1] * right.shape[1]
    matrices, vectors = [], []
    for held in (folds == fold for fold in range(_FOLDS)):
        pairs = terms[held, :, None] * terms[held, None]
        matrices.append(np.tensordot(pairs, gram[held], (0, 0)).swapaxes(1, 2).reshape(size, size))
        vectors.append((terms[held].T @ right[held]).ravel())
    matrix, vector = sum(matrices) + np.eye(size) / _SPREAD**2, np.sum(vectors, axis=0)

    def solved(matrix: Array, vector: Array) -> Array:
        return np.linalg.solve(matrix, vector).reshape(terms.shape[1], -1)

    predicted = np.empty_like(right)
    for fold in range(_FOLDS):
        others = solved(matrix - matrices[fold], vector - vectors[fold])
        predicted[folds == fold] = terms[folds == fold] @ others
    losses = (predicted * (np.einsum("sij,sj->si", gram, predicted) - 2 * right)).sum(axis=1)
    return _Trial(grid, solved(matrix, vector), losses)


def _lead(trial: _Trial, other: _Trial) -> float:
    """In standard errors, how much better the first predicts the sources."""
    gains = other.losses - trial.losses
    return float(gains.mean() * len(gains) ** 0.5 / (gains.std() or 1))


def _simplest_of_the_best(trials: list[_Trial]) -> _Trial:
    best = min(trials, key=lambda trial: trial.losses.sum())
    return min((t for t in trials if _lead(best, t) < 1), key=lambda t: t.coefficients.size)


class _Sources:
    """Each source's own unknowns: its height, its place and the sky beneath it."""

    def __init__(
        self, boxes: Array, shifts: Array, mean: Array, shapes: Array, widths: Array
    ) -> None:
        self._known = np.isfinite(boxes).reshape(len(boxes), -1)
        self._data = np.nan_to_num(boxes).reshape(len(boxes), -1)
        self._shifts, self._widths, self._shape = shifts.copy(), widths, mean.shape
        self._splines = np.array([ndimage.spline_filter(each) for each in (mean, *shapes)], "f4")
        self._core = mean.ravel() > 0.1
        slopes = np.broadcast_arrays(np.ones(mean.shape), *offsets(mean.shape)[-2:])
        self._slopes = np.reshape(slopes, (3, -1))
        self._skies = np.zeros((len(boxes), 3))
        self._skies[:, 0] = np.nanmedian(boxes.reshape(len(boxes), -1), axis=1)
        self._heights = (self._data[:, mean.argmax()] - self._skies[:, 0]).clip(1e-6)
        self.misfits = np.zeros(len(boxes))

    def equations(self, own: Array) -> tuple[Array, Array]:
        """Each source's normal equations for the shapes, with its own unknowns eliminated.

        Those are first fitted anew, given the coefficients that the source has now.
        """
        gram, right = zip(*map(self._equations, range(len(own)), own), strict=True)
        return np.array(gram), np.array(right)

    def _equations(self, index: int, own: Array) -> tuple[Array, Array]:
        images, known = self._shifted(self._shifts[index]), self._known[index]
        model, height = images[0] + own.astype(np.float32) @ images[1:], self._heights[index]
        gradients = np.reshape(np.gradient(model.reshape(self._shape)), (len(self._shape), -1))
        nuisance = np.vstack([model, -height * gradients, self._slopes])
        residual = (self._data[index] - self._skies[index] @ self._slopes - height * model) * known
        noise, total = 1.48 * np.median(np.abs(residual[known])) + 1e-4 * height, 0.0
        for _ in range(2):
            weights = known * self._weights(residual, noise, height * model)
            normal = (nuisance * weights) @ nuisance.T
            inverse = np.linalg.inv(normal + np.diag(1e-9 * normal.diagonal() + 1e-30))
            step = inverse @ (nuisance @ (weights * residual))
            residual, total = (residual - step @ nuisance) * known, total + step
        change = np.asarray(total)
        self._heights[index] = height = max(height + change[0], height / 2)
        self._shifts[index] += change[1:-3].clip(-self._widths / 4, self._widths / 4)
        self._skies[index] += change[-3:]
        core = self._core & known
        excess = max(float((residual[core] ** 2 - noise**2).sum()), 0)
        self.misfits[index] = (excess / ((height * model[core]) ** 2).sum()) ** 0.5
        # Single precision will do for the products over pixels, which take most of the time.
        weighted = np.vstack([height * images[1:], nuisance, residual], dtype=np.float32)
        weighted *= np.sqrt(weights, dtype=np.float32)
        products, n = (weighted[: len(own)] @ weighted.T).astype(float), len(own)
        crossed = products[:, n:-1]
        gram = products[:, :n] - crossed @ inverse @ crossed.T
        return gram, products[:, -1] + gram @ own

    def _weights(self, residual: Array, noise: float, light: Array) -> Array:
        clutter = clutter_variance(residual.reshape(self._shape), self._widths).ravel()
        # The same all over the core, or a blend would be fitted as its brighter half.
        clutter[self._core] = clutter[self._core].mean()
        return np.asarray(1 / (np.maximum(noise**2, clutter) + (PROFILE_ERROR * light) ** 2))

    def _shifted(self, shift: Array) -> Array:
        """The mean and the shapes, each as a row, for a source this far from the middle."""
        images = self._splines
        for n, move in zip(self._shape, shift, strict=True):
            knots = along(np.arange(n), 0, 2)
            basis = b_spline((np.arange(n) - move).clip(1, n - 2) - knots)
            images = images.reshape(len(images), n, -1).swapaxes(1, 2) @ basis.astype(np.float32)
        return images.reshape(len(images), -1)
