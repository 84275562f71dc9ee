"""One click on images that were not used to set any threshold."""

import os
from functools import partial

import numpy as np

from napari_l1deblur import restore
from tests.benchmarks.quality import tuned_peer
from tests.benchmarks.tools import header, row
from tests.draws import draw, stretched_snr


def random_draws():
    """The gain over the tuned peer in dB, on 56 draws from the seed L1DEBLUR_SEED (48000) on."""
    first, gains = int(os.environ.get("L1DEBLUR_SEED", 48000)), []
    header("dB over the input", "peer", "no PSF", "again", "true PSF", "again")
    for seed in range(first, first + 56):
        case, again = draw(seed), draw(seed, exposure=1)
        score = partial(stretched_snr, case=case)
        light = (case.spotless - case.background + 10 * case.noise).clip(0)
        peer = tuned_peer(
            light,
            case.kernel,
            lambda x, score=score, case=case: score(x + case.background - 10 * case.noise),
            10 * case.noise,
        )
        ours = [
            score(restore(each.image, kernel).image)
            for kernel in (None, case.kernel)
            for each in (case, again)
        ]
        gains.append(np.array([peer, *ours]) - score(case.image))
        row(case.name, *(f"{gain:+.1f}" for gain in gains[-1]))
    print()
    header("", "median", "tenth percentile", "harmed", "idle", "unsteady")
    peer, *ours = np.transpose(gains)
    for name, own, other in (("no PSF", *ours[:2]), ("true PSF", *ours[2:])):
        harmed = own < -0.3
        faults = harmed, ~harmed & (peer > 2) & (own < peer / 4), np.abs(own - other) > 1
        margins = np.quantile(own - peer, [0.5, 0.1])
        row(name, *(f"{margin:+.1f}" for margin in margins), *map(np.count_nonzero, faults))


BENCHMARKS = [random_draws]
