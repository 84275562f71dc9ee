"""A small neural network that reads the blur and the noise from an image's signature.

Each layer looks at a few neighbouring rings. The weights were fitted to simulated images by
``python -m training``, which also runs this code, on its own kind of arrays.
"""

from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array

WEIGHTS = "network.npz"
# For each layer: the rings that it looks at, the step between its places, and its outputs.
LAYERS = ((1, 1, 48), (3, 1, 48), (4, 2, 64), (3, 1, 64), (4, 2, 80), (6, 1, 192), (1, 1, 192))
FAMILIES = AIRY, GAUSSIAN, MOFFAT, DISC, NO_SCENE, SECTIONING, WIDEFIELD = range(7)
NOISE_RINGS = 25  # The highest. Below them the noise is taken to be white.


class Outputs(NamedTuple):
    """Odds, widths and their errors are logarithms, as is the noise's shape."""

    odds: Any  # By family of PSF, as are the next four.
    widths: Any  # The median FWHM across the plane, in pixels.
    errors: Any  # The mean absolute error of its logarithm.
    depths: Any  # The same two along z.
    depth_errors: Any
    stretch: Any  # The log of the long axis over the mean, times the cosine and sine of 2θ.
    correlated: Any  # The odds that the noise is not white.
    shape: Any  # Its power by ring if so, over that at the lowest frequencies.
    shares: Any  # By ring, the odds of noise against scene in a typical patch.
    bright_share: Any  # The same in the brightest patches, where it is greatest.
    points: Any  # The odds of points against all else in the image's detail.


SIZES = (*[len(FAMILIES)] * 5, 2, 1, NOISE_RINGS, NOISE_RINGS, 1, 1)


def evaluate(weights: dict[str, Any], signatures: Any, arrays: Any = np) -> Outputs:
    """With a row for each signature. ``arrays`` is NumPy or a module like it."""
    x = signatures
    for number, (rings, step, _) in enumerate(LAYERS):
        places = x.shape[1] - rings + 1
        near = arrays.concatenate([x[:, i : i + places : step] for i in range(rings)], axis=2)
        y = near @ weights[f"matrix{number}"] + weights[f"offset{number}"]
        y *= (1 + arrays.tanh(y / 2)) / 2
        x = x + y if x.shape == y.shape else y
    x = x[:, 0] @ weights["matrix"] + weights["offset"]
    return Outputs(*arrays.split(x, np.cumsum(SIZES)[:-1], axis=1))


@cache
def fitted_weights() -> dict[str, Array]:
    with resources.files(__package__).joinpath(WEIGHTS).open("rb") as file:
        return {name: values.astype(float) for name, values in np.load(file).items()}
