"""One click against peers that are tuned with the truth in hand."""

import numpy as np
from scipy import fft
from skimage import color, data, restoration

from napari_l1deblur import psf, restore, samples
from tests.benchmarks.peers import transfer
from tests.benchmarks.tools import header, row
from tests.scenes import blurred, noisy, psnr, stars


def tuned_peer(image, kernel, truth, background):
    """The better of Wiener's filter and Richardson-Lucy, each at its best setting."""
    margin = 2 * max(kernel.shape)
    wide, inner = np.pad(image, margin, "symmetric"), (slice(margin, -margin),) * image.ndim
    scores = [
        psnr(restoration.wiener(wide, kernel, balance, clip=False)[inner].clip(background), truth)
        for balance in np.logspace(-5, 1, 19)
    ]
    spectrum, counts = transfer(kernel, wide.shape), wide.clip(0)
    x, best = np.full(wide.shape, counts.mean()), -np.inf
    for _ in range(500):
        expected = fft.irfftn(spectrum * fft.rfftn(x), wide.shape) + background
        x *= fft.irfftn(spectrum.conj() * fft.rfftn(counts / expected.clip(1e-9)), wide.shape)
        best = max(best, score := psnr(x[inner] + background, truth))
        if score < best - 0.5:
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
    margins = []
    for name, scene in scenes().items():
        own = []
        for kernel, given, photons, sigma in conditions.values():
            background = 10.0 * (1 + photons) * (name in ("galaxies", "filaments", "stars"))
            sharp = scene * (photons or 1) + background
            clean = blurred(sharp, kernel, "unknown").clip(0)
            truth = sharp[
                tuple(
                    slice(k // 2, k // 2 + n)
                    for k, n in zip(kernel.shape, clean.shape, strict=True)
                )
            ]
            image = noisy(rng.poisson(clean) if photons else clean, sigma)
            own.append(
                psnr(restore(image, given).image, truth)
                - tuned_peer(image, given, truth, background)
            )
        row(name, *(f"{margin:+.1f}" for margin in own))
        margins += own
    print(f"\nMean {np.mean(margins):+.2f}, worst {np.min(margins):+.2f}")


def photometry():
    """Flux in a 6-pixel aperture on 49 isolated stars, against the truth, in %."""
    kernel, rng = psf.seeing(4), np.random.default_rng(0)
    places = np.mgrid[24:256:34, 24:256:34].reshape(2, -1).T + rng.uniform(-3, 3, (49, 2))
    y, x = np.indices((256, 256))
    apertures = [np.hypot(y - row, x - column) < 6 for row, column in places]
    header(
        "signal to noise",
        "mean error",
        "rms",
        "worst",
        "worst, in the data",
        "total flux",
        "darkest pixel, in sky sigma",
    )
    for least in (1e4, 3e4, 2e5):
        fluxes = np.geomspace(least, 3 * least, 49)
        truth = stars((256, 256), places, fluxes, 0.7)
        clean = blurred(truth, kernel)
        image = rng.poisson(clean + 200).astype(float)
        light = restore(image, kernel).image - 200
        errors, own = (
            100 * (np.array([seen[a].sum() / expected[a].sum() for a in apertures]) - 1)
            for seen, expected in ((light, truth), (image - 200, clean))
        )
        ratios = fluxes / np.sqrt(fluxes + 200 * apertures[0].sum())
        row(
            f"{ratios[0]:.0f} to {ratios[-1]:.0f}",
            errors.mean(),
            np.sqrt(np.mean(errors**2)),
            np.abs(errors).max(),
            np.abs(own).max(),
            100 * (light.sum() / truth.sum() - 1),
            light.min() / 200**0.5,
        )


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


BENCHMARKS = [one_click_quality, photometry, measured_psf]
