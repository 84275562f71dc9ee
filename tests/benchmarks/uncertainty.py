"""Whether the uncertainty is true, and what it costs."""

import time
from itertools import combinations

import numpy as np
from scipy import ndimage

from napari_l1deblur import psf, restore
from tests.benchmarks.tools import header, row
from tests.scenes import counted, data_file, filaments


def _scenes(side):
    random = np.random.default_rng(0)
    count = side**2 // 600
    places, fluxes = random.uniform(0, side, (count, 2)), random.lognormal(8, 1.2, count)
    points = np.zeros((side, side))
    np.add.at(points, tuple(places.astype(int).T), fluxes)
    threads = filaments((side, side), side // 8)
    return {
        "filaments": 20 + 500 * threads / threads.max(),
        "stars": 200 + ndimage.gaussian_filter(points, 0.7),
    }


def _rms(values):
    return float(np.sqrt(np.nanmean(values**2)))


def simulated_repeats():
    """The uncertainty from 8 replicates over the scatter of 12 exposures, each restored alone."""
    header("scene", "noise", "brightest tenth", "darker half", "5 x 5 sums, brightest tenth")
    kernel = psf.gaussian(1.6)
    for name, scene in _scenes(128).items():
        for kind, sigma in (("white", 0), ("correlated", 0.7)):
            blur = ndimage.gaussian_filter(kernel, sigma)
            first, *others = (
                ndimage.gaussian_filter(1.0 * counted(scene, kernel, seed), sigma)
                for seed in range(13)
            )
            result = restore(first, blur, replicates=8)
            repeats = np.array([restore(other, blur).image for other in others])
            bright, dark = scene > np.quantile(scene, 0.9), scene <= np.median(scene)
            claimed, true = (
                ndimage.uniform_filter(x, 5, axes=(1, 2)).std(0, ddof=1)
                for x in (result.replicates, repeats)
            )
            scatter = repeats.std(0, ddof=1)
            ratios = [_rms(result.uncertainty[at]) / _rms(scatter[at]) for at in (bright, dark)]
            row(name, kind, *ratios, _rms(claimed[bright]) / _rms(true[bright]))


def _real_sets():
    exposures = np.load(data_file("gallery/decam_exposures.npz"))["exposures"]
    results = [restore(each) for each in exposures]
    found = [result.diagnosis[0] for result in results]
    for i, j in combinations(range(len(found)), 2):
        widths = [np.mean(found[k].psf_fwhm) for k in (i, j)]
        # They come from two nights, one of which has nearly twice the noise.
        if max(widths) < 1.05 * min(widths) and 0.8 < found[i].noise / found[j].noise < 1.25:
            first = restore(exposures[i], replicates=8)
            yield f"DECam {i} and {j}", exposures[[i, j]], None, first, results[j]
    jwst = np.load(data_file("gallery/jwst_epochs.npz"))
    epochs = zip(jwst["exposures"], jwst["psfs"], jwst["variances"], (8, 0), strict=True)
    yield (
        "JWST",
        jwst["exposures"],
        np.sqrt(jwst["variances"][0]),
        *(restore(x, k, variance=v, replicates=n) for x, k, v, n in epochs),
    )


def real_repeats():
    """The uncertainty from one exposure over the scatter between it and another, as rms.

    Beside each figure stands the same for the exposures as they came, with their measured noise.
    Where that is below 1, they differ by more than noise, which no error bar on noise can cover.
    """
    header("exposures", "darker half", "50th to 90th percentile", "90th to 99th", "brightest 1%")
    for name, exposures, noise, first, second in _real_sets():
        light = ndimage.gaussian_filter(np.nan_to_num(exposures).mean(axis=0), 2)
        zones = np.digitize(light, np.quantile(light, [0.5, 0.9, 0.99]))
        fitted = (first.excluded == 0) & (second.excluded == 0)
        found = first.diagnosis[0]
        variance = found.noise**2 + found.gain * (exposures[0] - np.nanmean(exposures[0]))
        pairs = [(first.uncertainty, first.image - second.image)]
        pairs += [(variance.clip(0) ** 0.5 if noise is None else noise, np.subtract(*exposures))]
        ratios = [
            [2**0.5 * _rms(claimed[at]) / np.nanstd(change[at]) for claimed, change in pairs]
            for at in (fitted & (zones == zone) for zone in range(4))
        ]
        row(name, *(f"{restored:.2f} ({raw:.2f})" for restored, raw in ratios))


def cost_of_replicates():
    """The processor time of a run with 8 replicates over that of a run with none."""
    header("scene", "side", "ratio")
    kernel = psf.gaussian(1.6)
    for side in (64, 256, 1024):
        for name, scene in _scenes(side).items():
            image, times = counted(scene, kernel), []
            for replicates in (0, 8):
                started = time.process_time()
                restore(image, kernel, replicates=replicates)
                times.append(time.process_time() - started)
            if side > 64:  # The first runs compile.
                row(name, side, times[1] / times[0])


BENCHMARKS = (simulated_repeats, real_repeats, cost_of_replicates)
