"""Star fields whose PSF is known, drawn on pixels five times finer and then binned."""

import numpy as np
from scipy import ndimage, signal, special

from napari_l1deblur import psf

FINE, SIZE, REACH = 5, 256, 30


def profile(kind, fwhm, stretch=1.0):
    y, x = np.mgrid[-REACH * FINE - 2 : REACH * FINE + 3, -REACH * FINE - 2 : REACH * FINE + 3]
    r = np.hypot((y + x) / stretch, y - x) / 2**0.5 / FINE / fwhm + 1e-9
    light = {
        "gaussian": lambda: 0.5 ** (4 * r**2),
        "moffat": lambda: (1 + 4 * (2**0.4 - 1) * r**2) ** -2.5,
        "airy": lambda: (special.j1(3.233 * r) / r) ** 2,
    }[kind]()
    return light / light.sum()


def binned(fine):
    return fine.reshape(len(fine) // FINE, FINE, -1, FINE).sum(axis=(1, 3))


def star_field(
    seed=0,
    kind="moffat",
    fwhm=3.0,
    stretch=1.0,
    count=60,
    galaxies=0,
    disc=0.0,
    grain=0.0,
    full_well=np.inf,
    hits=0,
):
    """The image and its PSF. ``disc`` is the level of a mottled galaxy behind the stars."""
    rng, n = np.random.default_rng(seed), SIZE * FINE
    sky, fine = np.zeros((n, n)), profile(kind, fwhm, stretch)
    faintest = 200 * fwhm**2
    fluxes = faintest * (1 + rng.pareto(0.9, count)).clip(max=500)
    np.add.at(sky, tuple(rng.integers(0, n, (2, count))), fluxes)
    y, x = np.mgrid[-100:101, -100:101] / FINE / fwhm
    for _ in range(galaxies):
        turn, size, flat = rng.uniform(0, np.pi), rng.uniform(0.2, 1), rng.uniform(0.3, 1)
        u, v = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
        galaxy = np.exp(-np.hypot(u, v / flat) / size)
        top, left = rng.integers(0, n - 201, 2)
        flux = 5 * faintest * (1 + rng.pareto(1.0))
        sky[top : top + 201, left : left + 201] += flux * galaxy / galaxy.sum()
    light = binned(signal.fftconvolve(sky, fine, "same")).clip(0) + 200
    if disc:
        arms = ndimage.gaussian_filter(rng.standard_normal(light.shape), 1.5 * fwhm)
        radius = np.hypot(*(np.indices(light.shape) - SIZE / 2))
        light += disc * np.exp(-radius / 50 + 0.4 * arms / arms.std())
    noise = rng.poisson(light) - light
    if grain:
        smooth = ndimage.gaussian_filter(noise, grain)
        noise = smooth * noise.std() / smooth.std()
    image = light + noise
    for row, column in rng.integers(3, SIZE - 3, (hits, 2)):
        image[row : row + rng.integers(1, 3), column : column + rng.integers(1, 4)] += 3000
    return image.clip(max=full_well), binned(fine)


def smeared_field(seed=0, stretch=0.9, size=300, count=150):
    """Stars drawn out towards the corners: the image, the stars alone, and their places.

    Each has the PSF of its own place, so that no grid of nodes is exact.
    """
    rng, (v, u) = np.random.default_rng(seed), np.mgrid[-14:15, -14:15]
    places = rng.uniform(15, size - 16, (count, 2))
    fluxes = 10_000 * (1 + rng.pareto(1.2, count)).clip(max=60)
    light, truth = np.zeros((2, size, size))
    for place, flux in zip(places, fluxes, strict=True):
        (y, x), pixel = 2 * place / (size - 1) - 1, np.rint(place).astype(int)
        dv, du = v - (place - pixel)[0], u - (place - pixel)[1]
        turn, far = np.arctan2(y, x), (x * x + y * y) / 2
        along, across = du * np.cos(turn) + dv * np.sin(turn), dv * np.cos(turn) - du * np.sin(turn)
        seen = (1 + (along / (3.6 + 3.6 * stretch * far)) ** 2 + (across / 3.6) ** 2) ** -3
        sharp = np.exp(-(dv**2 + du**2) / (2 * 0.68**2))
        for image, star in ((light, seen), (truth, sharp)):
            image[tuple(slice(p - 14, p + 15) for p in pixel)] += flux * star / star.sum()
    return rng.poisson(light + 200).astype(np.float32), truth, places


def corner_stars(image, truth, places):
    """For lone stars in the corners and in the middle: their axis ratios, and flux ratios."""
    apart = np.linalg.norm(places[:, None] - places, axis=-1) + 99 * np.eye(len(places))
    far = np.linalg.norm(2 * places / len(image) - 1, axis=1)
    offsets, figures = np.mgrid[-4:5, -4:5].reshape(2, -1), []
    for chosen in (far > 0.9, far < 0.5):
        ratios, fluxes = [], []
        for pixel in np.rint(places[chosen & (apart.min(axis=1) > 10)]).astype(int):
            at = tuple(pixel[:, None] + offsets)
            light = image[at] - 200
            moments = np.cov(offsets, aweights=(light - 0.02 * light.max()).clip(0))
            ratios.append(np.divide(*np.linalg.eigvalsh(moments)[::-1]) ** 0.5)
            fluxes.append(light.sum() / truth[at].sum())
        figures.append((np.array(ratios), np.array(fluxes)))
    return figures


FIELDS = {
    "sparse": {},
    "five stars": {"count": 5},
    "crowded": {"count": 2500},
    "saturated": {"full_well": 1500, "count": 150},
    "among galaxies": {"count": 20, "galaxies": 80},
    "on a galaxy": {"disc": 3000},
    "correlated noise": {"grain": 1.0},
    "cosmic rays": {"hits": 300},
    "drawn out": {"stretch": 1.6},
    "Airy rings": {"kind": "airy"},
    "FWHM 8": {"fwhm": 8.0, "count": 25},
    "FWHM 1.6, crowded": {"fwhm": 1.6, "count": 4000},
    "FWHM 1.2": {"fwhm": 1.2, "kind": "gaussian"},
    "FWHM 1.0": {"fwhm": 1.0},
}


def errors(kernel, truth):
    """The relative L2 error, and that of the share of the light within one FWHM of the centre."""
    width = psf.fwhm(truth)[0]
    kernel = np.pad(kernel, [(max(REACH - n // 2, 0),) * 2 for n in kernel.shape])
    truth = np.pad(truth, [(n // 2 - REACH,) * 2 for n in kernel.shape])
    core = np.hypot(*np.ix_(*(np.arange(n) - n // 2 for n in kernel.shape))) <= width
    return (
        np.linalg.norm(kernel - truth) / np.linalg.norm(truth),
        kernel[core].sum() / truth[core].sum() - 1,
    )
