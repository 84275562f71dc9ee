"""One click against peers that are tuned with the truth in hand."""

import itertools
from functools import partial

import numpy as np
from scipy import fft, signal
from skimage import color, data, restoration

from napari_l1deblur import psf, restore, samples
from tests.benchmarks.peers import transfer
from tests.benchmarks.tools import header, row
from tests.scenes import blurred, noisy, psnr, stars


def tuned_peer(image, kernel, score, background):
    """The better of Wiener's filter and Richardson-Lucy, each at its best ``score``."""
    sizes = list(
        zip(image.shape, np.multiply(kernel.shape, 2 if image.ndim < 3 else 1), strict=True)
    )
    margins = [(m, fft.next_fast_len(n + 2 * m, real=True) - n - m) for n, m in sizes]
    wide, inner = np.pad(image, margins, "symmetric"), tuple(slice(m, m + n) for n, m in sizes)
    scores = [
        score(restoration.wiener(wide, kernel, balance, clip=False)[inner].clip(background))
        for balance in np.logspace(-5, 1, 19)
    ]
    spectrum, counts = transfer(kernel, wide.shape), wide.clip(0)
    x, best = np.full(wide.shape, counts.mean()), -np.inf
    for _ in range(500):
        expected = fft.irfftn(spectrum * fft.rfftn(x), wide.shape) + background
        x *= fft.irfftn(spectrum.conj() * fft.rfftn(counts / expected.clip(1e-9)), wide.shape)
        best = max(best, latest := score(x[inner] + background))
        if latest < best - 0.5:
            break
    return max(best, *scores)


def star_field(seed, count=120, size=220):
    rng = np.random.default_rng(seed)
    fluxes = np.minimum(15 * (1 + rng.pareto(1.2, count)), 1500)
    return stars((size, size), rng.uniform(0, size, (count, 2)), fluxes, 0.75)


def scenes():
    return {
        "portrait": 255 * color.rgb2gray(data.astronaut())[20:240, 120:340],
        "text": data.page()[:, 100:320] * 1.0,
        "tissue": 255.0 - data.immunohistochemistry()[200:420, 200:420, 2],
        "galaxies": data.hubble_deep_field()[500:720, 100:320].mean(axis=-1),
        "filaments": (samples.stack().truth - 10).max(axis=0) / 4,
        "stars": star_field(0),
    }


def _cut(sharp, kernel):
    """The blurred middle of a scene, and the truth there."""
    clean = blurred(sharp, kernel, "unknown").clip(0)
    frame = (slice(k // 2, k // 2 + n) for k, n in zip(kernel.shape, clean.shape, strict=True))
    return clean, sharp[tuple(frame)]


def _background(name, photons):
    return 10.0 * (1 + photons) * (name in ("galaxies", "filaments", "stars"))


def _margin(image, kernel, truth, background):
    score = partial(psnr, truth=truth)
    return score(restore(image, kernel).image) - tuned_peer(image, kernel, score, background)


def one_click_quality():
    """Auto's PSNR less the tuned peer's, in dB. Each image is cut from a larger blurred scene."""
    gaussian, rng = psf.gaussian(2), np.random.default_rng(0)
    conditions = {  # The true PSF, the one given, photons per grey level, and Gaussian noise.
        "dim": (gaussian, gaussian, 0.3, 0),
        "bright": (psf.moffat(4, shape=25),) * 2 + (50, 0),
        "defocus": (psf.disc(4),) * 2 + (0, 2),
        "motion": (psf.motion(13, 30),) * 2 + (0, 2),
        "nearly noise-free": (gaussian, gaussian, 0, 0.1),
        "PSF 10% narrow": (gaussian, psf.gaussian(1.8), 10, 0),
        "PSF 10% wide": (gaussian, psf.gaussian(2.2), 10, 0),
    }
    header("scene", *conditions)
    margins = {"Photon noise": [], "Gaussian noise": []}
    for name, scene in scenes().items():
        own = []
        for kernel, given, photons, sigma in conditions.values():
            background = _background(name, photons)
            clean, truth = _cut(scene * (photons or 1) + background, kernel)
            image = noisy(rng.poisson(clean) if photons else clean, sigma)
            own.append(_margin(image, given, truth, background))
            margins["Photon noise" if photons else "Gaussian noise"].append(own[-1])
        row(name, *(f"{margin:+.1f}" for margin in own))
    for noise, each in margins.items():
        print(f"\n{noise}: mean {np.mean(each):+.2f}, worst {np.min(each):+.2f}")


def real_conditions():
    """The same margin under photon noise, with what real images add to it."""
    kernel, rng = psf.moffat(4.5, shape=25), np.random.default_rng(0)
    tent = np.outer([1, 2, 1], [1, 2, 1]) / 16
    header("scene", "registered", "gradient", "photomultiplier", "bad rows", "PSF without wings")
    margins = []
    for name, scene in scenes().items():
        background = _background(name, 3)
        sharp = 3 * scene + background
        clean, truth = _cut(sharp, kernel)
        image = rng.poisson(clean).astype(float)
        sloped, its_truth = _cut(sharp + np.linspace(0, 200, sharp.shape[1]), kernel)
        pulses = rng.gamma(2 * rng.poisson(clean / 30) + 1e-9, 15)
        striped = image.copy()
        striped[[40, 111]] *= 0.5
        own = [
            _margin(blurred(image, tent), signal.convolve(kernel, tent), truth, background),
            _margin(rng.poisson(sloped) * 1.0, kernel, its_truth, background),
            _margin(pulses, kernel, truth, background),
            _margin(striped, kernel, truth, background),
            _margin(image, psf.gaussian(4.5 / 2.355), truth, background),
        ]
        row(name, *(f"{margin:+.1f}" for margin in own))
        margins += own
    print(f"\nMean {np.mean(margins):+.2f}, worst {np.min(margins):+.2f}")


def photometry():
    """Flux in a 6-pixel aperture on 49 isolated stars, against the truth, in %."""
    kernel, rng = psf.seeing(4), np.random.default_rng(0)
    places = np.mgrid[24:256:34, 24:256:34].reshape(2, -1).T + rng.uniform(-3, 3, (49, 2))
    y, x = np.indices((256, 256))
    apertures = [np.hypot(y - row, x - column) < 6 for row, column in places]
    skies = {
        "level": np.full(y.shape, 200.0),
        "gradient": 100.0 + 0.5 * y + 0.3 * x,
        "galaxy": 150 + 1500 * np.exp(-np.hypot(y - 140, (x - 110) / 1.6, dtype=float) / 25),
    }
    header(
        "sky", "signal to noise", "mean error", "rms", "worst", "rms, worst in the data", "total"
    )
    for (name, sky), least in itertools.product(skies.items(), (1e4, 3e4, 2e5)):
        fluxes = np.geomspace(least, 3 * least, 49)
        truth = stars((256, 256), places, fluxes, 0.7)
        clean, seen_sky = blurred(truth, kernel), blurred(sky, kernel)
        image = rng.poisson(clean + seen_sky).astype(float)
        light = restore(image, kernel).image - sky
        errors, own = (
            100 * (np.array([seen[a].sum() / expected[a].sum() for a in apertures]) - 1)
            for seen, expected in ((light, truth), (image - seen_sky, clean))
        )
        ratios = fluxes / np.sqrt(fluxes + np.median(sky) * apertures[0].sum())
        figures = errors.mean(), np.sqrt(np.mean(errors**2)), np.abs(errors).max()
        row(
            name,
            f"{ratios[0]:.0f} to {ratios[-1]:.0f}",
            *(f"{figure:.2f}" for figure in figures),
            f"{np.sqrt(np.mean(own**2)):.2f}, {np.abs(own).max():.2f}",
            f"{100 * (light.sum() / truth.sum() - 1):.2f}",
        )


def faint_photometry():
    """The same on four level skies, on which every other star is faint."""
    kernel, rng = psf.seeing(4), np.random.default_rng(0)
    y, x = np.indices((256, 256))
    header("signal to noise", "mean error", "rms", "mean, rms in the data")
    for ratio in (3, 5, 10, 20):
        errors = []
        for _ in range(4):
            places = np.mgrid[24:256:34, 24:256:34].reshape(2, -1).T + rng.uniform(-3, 3, (49, 2))
            apertures = [np.hypot(y - row, x - column) < 6 for row, column in places[::2]]
            faint = ratio * np.sqrt(200 * apertures[0].sum())
            truth = stars((256, 256), places, np.resize([faint, 3e4], 49), 0.7)
            image = rng.poisson((clean := blurred(truth, kernel)) + 200).astype(float)
            pairs = (restore(image, kernel).image - 200, truth), (image - 200, clean)
            errors += [[seen[a].sum() / own[a].sum() - 1 for seen, own in pairs] for a in apertures]
        means, rms = 100 * np.mean(errors, 0), 100 * np.sqrt(np.mean(np.square(errors), 0))
        row(ratio, f"{means[0]:.0f}", f"{rms[0]:.0f}", f"{means[1]:.0f}, {rms[1]:.0f}")


def measured_psf():
    """Relative L2 error of the PSF from a simulated star field, in %."""
    header("PSF", *(f"field {seed}" for seed in range(4)))
    for name, fine in (
        ("seeing, FWHM 3", psf.seeing(12, shape=129)),
        ("Moffat, FWHM 5", psf.moffat(20, shape=129)),
    ):
        errors = []
        for seed in range(4):
            rng, sky = np.random.default_rng(seed), np.zeros((1600, 1600))
            np.add.at(
                sky, tuple(rng.integers(0, 1600, (2, 150))), 3000 * (1 + rng.pareto(1.2, 150))
            )
            image = rng.poisson(16 * blurred(sky, fine, "zero")[::4, ::4].clip(0) + 300)
            true = fine[::4, ::4] / fine[::4, ::4].sum()
            errors.append(
                100
                * np.linalg.norm(psf.from_sources(image, shape=33) - true)
                / np.linalg.norm(true)
            )
        row(name, *errors)


BENCHMARKS = [one_click_quality, real_conditions, photometry, faint_photometry, measured_psf]
