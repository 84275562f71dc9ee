"""How the unknowns of points that overlap depend on each other.

Taken one by one, the two stars of a close pair trade their light over hundreds of iterations. So
each blend gets the inverse of its own Gauss-Newton matrix. That is worked out as if the PSF were a
Gaussian, which only affects the pace of the fit, and not where it ends.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, spatial

from ...arrays import Array

_REACH = 3.5  # In sigmas of the PSF. Points that lie nearer belong to one blend.
_LARGEST = 8  # A larger blend is cut into several, as the work grows with the cube of its size.


def blends(centres: Array, blur_variances: Array) -> Iterator[Array]:
    """For each size that occurs, one row of point numbers for each blend of that size."""
    count = len(centres)
    pairs = spatial.KDTree(centres / blur_variances**0.5).query_pairs(_REACH, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    labels = sparse.csgraph.connected_components(links, directed=False)[1]
    order = np.lexsort((centres[:, -1], labels))
    ranks = np.arange(count) - np.searchsorted(labels[order], labels[order])
    firsts = np.flatnonzero(ranks % _LARGEST == 0)
    sizes = np.diff(firsts, append=count)
    for size in np.unique(sizes):
        yield order[firsts[sizes == size, None] + np.arange(size)]


def overlaps(centres: Array, variances: Array) -> Array:
    """The products of the derivatives of Gaussians of unit flux, by blend, two points and two more.

    The last two axes run over the flux, the centre on each axis, and the variance on each. The
    arguments are by blend, point and axis.
    """
    ndim = centres.shape[-1]
    spread = variances[:, :, None] + variances[:, None]
    pull = (centres[:, None] - centres[:, :, None]) / spread
    # Two Gaussians overlap by a third one, whose derivatives follow Hermite's recurrence.
    terms = [np.exp(-(pull**2) * spread / 2) / np.sqrt(2 * np.pi * spread)]
    terms.append(pull * terms[0])
    for n in (1, 2, 3):
        terms.append(pull * terms[n] - n / spread * terms[n - 1])
    table, eye = np.stack(terms, axis=-1), np.eye(ndim, dtype=int)
    orders = np.concatenate([[0 * eye[0]], eye, 2 * eye])
    products = np.prod([table[..., a, o[:, None] + o] for a, o in enumerate(orders.T)], axis=0)
    # A variance acts as half the second derivative, and the second centre moves the other way.
    factors = np.repeat([1, 1, 0.5], [1, ndim, ndim])
    return np.asarray(products * np.outer(factors, factors * (-1) ** orders.sum(axis=1)))
