"""Sharp scenes of many kinds, with two axes or three. None is taken from the test data.

A stack's planes lie ``flat`` times as far apart as its pixels.
"""

from functools import cache

import numpy as np
from scipy import fft, ndimage, spatial
from skimage import data, transform

PHOTOGRAPHS = (
    *("astronaut", "brick", "camera", "cell", "chelsea", "coffee", "coins", "grass", "gravel"),
    *("moon", "page", "retina", "rocket", "text"),
)


def spread(rng, low, high):
    """A number whose logarithm is uniform."""
    return float(low * (high / low) ** rng.random())


def squared_frequencies(shape, flat=1.0):
    axes = [fft.fftfreq(n) for n in shape[:-1]] + [fft.rfftfreq(shape[-1])]
    scales = (flat, 1, 1)[-len(shape) :]
    return sum((f.astype("f4") / s) ** 2 for f, s in zip(np.ix_(*axes), scales, strict=True))


def soft(image, sigma, flat=1.0):
    gaussian = np.exp(-2 * np.pi**2 * sigma**2 * squared_frequencies(image.shape, flat))
    return fft.irfftn(fft.rfftn(image.astype("f4")) * gaussian, image.shape)


def field(rng, shape, flat, size, slope=None):
    """A Gaussian field with features of about this size; a slope gives it finer ones too."""
    squares = squared_frequencies(shape, flat) * (2 * np.pi * size) ** 2
    amplitude = np.exp(-squares / 2) if slope is None else (1 + squares) ** (-slope / 4)
    values = fft.irfftn(fft.rfftn(rng.standard_normal(shape, "f4")) * amplitude, shape)
    return (values - values.mean()) / values.std()


def texture(rng, shape, flat):
    slope = rng.choice([None, rng.uniform(2, 4) + len(shape) - 2])
    size = spread(rng, 0.7, 5) if slope is None else spread(rng, 1, 20)
    return np.exp(rng.uniform(0.05, 0.6) * field(rng, shape, flat, size, slope))


def deposited(places, fluxes, shape):
    index = np.ravel_multi_index(np.floor(places).astype(int).T, shape, mode="wrap")
    return np.bincount(index, fluxes, np.prod(shape)).reshape(shape).astype("f4")


def stars(rng, shape, flat, fewest=1e-4, most=0.1, range_of_flux=2.0):
    count = int(np.prod(shape) * spread(rng, fewest, most) / 4 ** (len(shape) - 2)) + 3
    places = rng.random((count, len(shape))) * shape
    if rng.random() < 0.25:
        centres = places[rng.integers(count // 30 + 1, size=count)]
        places = centres + rng.normal(size=places.shape) * spread(rng, 3, 40)
    fluxes = rng.lognormal(0, rng.uniform(0.1, 1) * range_of_flux, count)
    return deposited(places, fluxes, shape)


def spots(rng, shape, flat):
    """Of one size or several: Gaussian, solid or hollow."""
    kind, scene = rng.choice(4, p=[0.25, 0.25, 0.35, 0.15]), 0
    size = spread(rng, 0.4, 2.5 if kind < 2 else 5)
    offsets = np.ix_(*(fft.fftfreq(n, 1 / n) for n in shape))
    scales = (flat, 1, 1)[-len(shape) :]
    radius = np.sqrt(sum((o * s) ** 2 for o, s in zip(offsets, scales, strict=True))).astype("f4")
    for own in size * np.geomspace(1, rng.uniform(1.3, 4), rng.choice([1, 3, 4])):
        if kind < 2:
            body = np.exp(-((radius / own) ** 2) / 2)
        else:
            edge = 2 * own - radius
            body = (
                (edge + 0.5).clip(0, 1) if kind == 2 else (1 - abs(edge)).clip(0) + (edge > 0) / 9
            )
        points = stars(rng, shape, flat, 2e-4, 0.02 / max(own, 1) ** 2, 0.8)
        scene += fft.irfftn(fft.rfftn(points) * fft.rfftn(body / body.sum() ** 0.5), shape)
    return scene


def fibres(rng, shape, flat):
    count, steps = int(spread(rng, 6, 300)), int(3 * spread(rng, 15, 300))
    turns = rng.normal(0, spread(rng, 0.005, 0.12), (count, steps, len(shape)))
    turns[:, 0] = rng.normal(size=(count, len(shape))) + rng.choice([0, 0, 2]) * rng.random()
    heading = turns.cumsum(axis=1) * (rng.uniform(0.1, 1) / flat, 1, 1)[-len(shape) :]
    heading /= 3 * np.linalg.norm(heading, axis=2, keepdims=True)
    places = rng.random((count, 1, len(shape))) * shape + heading.cumsum(axis=1)
    fluxes = rng.lognormal(0, rng.uniform(0.1, 0.9), count).repeat(steps)
    jitter = rng.choice([0, 0.3]) * rng.normal(size=places.shape)
    return deposited((places + jitter).reshape(-1, len(shape)), fluxes, shape)


def puncta(rng, shape, flat):
    """Blobs of one size among fainter fibres. Only the fibres show that they are not points."""
    blobs = soft(stars(rng, shape, flat, 5e-4, 0.02, 0.8), spread(rng, 0.3, 2.2), flat)
    lines = soft(rng.choice([fibres, fibres, walls])(rng, shape, flat), 0.3, flat)
    return blobs / blobs.max() + spread(rng, 0.02, 1) * lines / np.quantile(lines, 0.9999)


def bodies(rng, shape, flat):
    height = field(rng, shape, flat, spread(rng, 2.5, 16), rng.choice([None, None, 6]))
    inside = (height - rng.uniform(-0.5, 1.5)).clip(0)
    return (inside > 0) * inside ** rng.choice([0, 0, 0.5]) * texture(rng, shape, flat)


def walls(rng, shape, flat):
    if rng.random() < 0.5:
        height = field(rng, shape, flat, spread(rng, 2.5, 16))
        distance = abs(height - rng.random()) / (np.linalg.norm(np.gradient(height), axis=0) + 1e-6)
    else:
        scales = np.array((flat, 1, 1)[-len(shape) :])
        count = int(np.prod(shape * scales) / spread(rng, 10, 50) ** len(shape)) + 4
        tree = spatial.KDTree(rng.random((count, len(shape))) * shape * scales)
        near, _ = tree.query(np.indices(shape).reshape(len(shape), -1).T * scales, 2)
        distance = (near[:, 1] - near[:, 0]).reshape(shape) / 2
    lines = np.exp(-((distance / spread(rng, 0.5, 1.4)) ** 2))
    return (lines + rng.choice([0, 0.3]) * rng.random()) * texture(rng, shape, flat)


def clouds(rng, shape, flat):
    slope = rng.uniform(1.3, 4) + len(shape) - 2
    values = field(rng, shape, flat, spread(rng, 1.5, 40), slope)
    if rng.random() < 0.3:
        values = -2 * abs(values)  # Ridges.
    return np.exp(rng.uniform(0.2, 1.5) * values)


def galaxies(rng, shape, flat):
    scene, size = np.zeros(shape, "f4"), spread(rng, 1, 8)
    for _ in range(int(spread(rng, 6, 150))):
        scale, index = size * rng.lognormal(0, 0.6), spread(rng, 0.6, 3.5)
        reach = int(min(6 * scale * index + 8, min(shape) // 2 - 1))
        y, x = np.ogrid[-reach:reach, -reach:reach]
        plane = (x + rng.random() + 1j * (y + rng.random())) * np.exp(2j * np.pi * rng.random())
        radius = np.hypot(np.hypot(plane.real, plane.imag / rng.uniform(0.25, 1)), 0.3) / scale
        light = np.exp(-(1 + index) / 2 * radius ** (1 / index))
        light *= (1 - abs(plane) ** 2 / reach**2).clip(0) ** 2
        rows, columns = ((rng.integers(n) + np.arange(2 * reach)) % n for n in shape)
        scene[np.ix_(rows, columns)] += rng.lognormal(0, 1) * light / light.max()
    return scene * texture(rng, shape, flat) ** rng.random()


def leaves(rng, shape, flat):
    """Discs that cover each other, as in Matheron's model of photographs and tissue."""
    scene, least = np.zeros(shape, "f4"), spread(rng, 1.5, 8)
    y, x = np.ogrid[: shape[0], : shape[1]]
    for radius in (least / rng.random(int(6000 / least)) ** 0.5).clip(max=60):
        v, u = rng.random(2) * shape
        box = tuple(slice(max(int(c - radius), 0), int(c + radius) + 2) for c in (v, u))
        scene[box][(y[box[0]] - v) ** 2 + (x[:, box[1]] - u) ** 2 < radius**2] = rng.random()
    return scene * texture(rng, shape, flat) ** 0.3


def lattice(rng, shape, flat):
    y, x = np.ogrid[: shape[0], : shape[1]]
    plane = (x + 1j * y) * np.exp(2j * np.pi * rng.random()) * 2 * np.pi / spread(rng, 6, 30)
    waves = np.cos(plane.real) + rng.choice([0, 1]) * np.cos(plane.imag)
    return (waves > rng.uniform(0, 0.9) * waves.max()) * texture(rng, shape, flat) ** 0.5


def grain(rng, shape, flat):
    """Stained tissue, or a section under the electron microscope: nearly as even as noise."""
    fine = field(rng, shape, flat, spread(rng, 0.5, 8), rng.uniform(0.5, 3))
    coarse = rng.choice([bodies, clouds, leaves, walls])(rng, shape, flat)
    return np.exp(rng.uniform(0.03, 0.4) * fine) * (coarse / coarse.std() + spread(rng, 0.3, 10))


@cache
def _photograph(name):
    image = getattr(data, name)().astype("f4")
    return image.reshape(*image.shape[:2], -1).mean(axis=2) / 255


def photograph(rng, shape, flat):
    image = _photograph(rng.choice(PHOTOGRAPHS))
    image = transform.rescale(image, rng.uniform(0.3, 0.7), order=3)  # Less of its own blur.
    image = np.pad(image, [(0, n) for n in shape], "symmetric")
    corner = rng.integers(np.subtract(image.shape, shape))
    image = image[corner[0] :, corner[1] :][: shape[0], : shape[1]]
    image = image if rng.random() < 0.6 else image.max() - image
    return (image - np.quantile(image, 0.01)).clip(0) ** rng.uniform(1, 2.5)


FLAT = {
    stars: 5,
    spots: 3,
    puncta: 3,
    fibres: 4,
    bodies: 2.5,
    walls: 2.5,
    clouds: 2.5,
    galaxies: 3,
    leaves: 1,
    lattice: 0.2,
    photograph: 2.5,
}
DEEP = {stars: 1.5, spots: 2, puncta: 2, fibres: 3, bodies: 2.5, walls: 2, clouds: 1}
FULL = {grain: 5, photograph: 3, leaves: 1, clouds: 1}


def component(rng, shape, kinds):
    """One kind of structure, whose bright places are about 1; and whether it is points."""
    kind = rng.choice(list(kinds), p=np.array([*kinds.values()]) / sum(kinds.values()))
    flat = rng.choice([1, spread(rng, 1, 4)])
    scene = kind(rng, shape, flat).astype("f4")
    if rng.random() < 0.25:  # It fills only some cells.
        outline = field(rng, shape, flat, spread(rng, 8, 30)) - rng.uniform(-0.5, 0.8)
        scene *= (outline * spread(rng, 1, 20)).clip(0, 1)
    if kind is not stars and rng.random() < 0.2:  # Its own details are soft.
        scene = soft(scene, rng.uniform(0.3, 1.1), flat)
    top = np.quantile(ndimage.uniform_filter(scene, 3, mode="wrap"), 0.999)
    return scene / (max(top, scene.max() / 1e3) or 1), kind is stars
