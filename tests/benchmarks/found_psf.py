"""How good the PSFs are that come from the image itself."""

import numpy as np

from napari_l1deblur import psf, restore
from tests.benchmarks.tools import header, row
from tests.blurred_scenes import BLURS, SCENES, STACK_BLURS, STACK_SCENES, observe
from tests.scenes import psnr
from tests.star_fields import FIELDS, errors, star_field


def psf_of_hard_fields():
    """``from_sources`` on four star fields of each kind: the median and the worst error, in %."""
    header("field", "FWHM", "worst", "L2", "worst", "light within one FWHM", "worst")
    for name, options in FIELDS.items():
        if options.get("fwhm", 3) < 2:  # Narrowed by design; see undersampled_psf.
            continue
        found = []
        for seed in range(4):
            image, truth = star_field(seed, **options)
            kernel = psf.from_sources(image)
            wider = np.mean(psf.fwhm(kernel)) / np.mean(psf.fwhm(truth)) - 1
            found.append([wider, *errors(kernel, truth)])
        sizes = 100 * np.abs(found)
        row(name, *(f"{v:.1f}" for v in np.c_[np.median(sizes, 0), sizes.max(0)].ravel()))


def undersampled_psf():
    """``from_sources`` on Gaussian stars narrower than two pixels, and the flux once restored."""
    header("FWHM", "measured", "flux ratio")
    for fwhm in (1.0, 1.2, 1.5, 1.8):
        image, _ = star_field(3, "gaussian", fwhm, count=150)
        kernel = psf.from_sources(image)
        ratio = (restore(image, kernel).image - 200).sum() / (image - 200).sum()
        row(fwhm, np.mean(psf.fwhm(kernel)), f"{ratio:.3f}")


def estimated_psf():
    """``estimate`` on eight scenes, each at 100 and 5000 photons, against the true PSF."""
    _compare(SCENES, BLURS, (100, 5000))


def estimated_psf_of_stacks():
    """``estimate`` on three stacks at 1000 photons, against the true PSF."""
    _compare(STACK_SCENES, STACK_BLURS, (1000,))


def _compare(scenes, blurs, doses):
    drawn = [scene() for scene in scenes.values()]
    widths = "FWHM error, % (median)", "range"
    header("blur", '"no blur"', *widths, "dB lost (mean)", "worst", "worse than the input")
    for name, blur in blurs.items():
        true, off, lost, harmed = blur(), [], [], 0
        for scene in drawn:
            for photons in doses:
                truth, image = observe(scene, true, photons)
                kernel = psf.estimate(image)
                best, ours = (psnr(restore(image, k).image, truth) for k in (true, kernel))
                lost.append(best - ours)
                harmed += ours < psnr(image, truth) - 0.01  # Not by rounding alone.
                if kernel.size > 1:
                    off.append(
                        100 * (np.divide(psf.fwhm(kernel), psf.fwhm(np.pad(true, 1))) - 1)[:-1]
                    )
        cells = ["", ""]
        if true.size > 1 and off:
            low, middle, high = np.nanquantile(off, (0, 0.5, 1), axis=0)
            cells = [
                ", ".join(f"{v:+.0f}" for v in middle),
                ", ".join(f"{a:+.0f} to {b:+.0f}" for a, b in zip(low, high, strict=True)),
            ]
        none = f"{len(lost) - len(off)} of {len(lost)}"
        row(name, none, *cells, f"{np.mean(lost):.1f}", f"{max(lost):.1f}", harmed)


BENCHMARKS = [psf_of_hard_fields, undersampled_psf, estimated_psf, estimated_psf_of_stacks]
