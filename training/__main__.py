"""``python -m training`` simulates examples, fits the network, and replaces its weights.

It needs the extra ``train``, and takes about 35 minutes on one core.
"""

import argparse
from pathlib import Path

import numpy as np

from napari_l1deblur.engine.diagnosis import network

from .examples import examples
from .fitting import fitted

_BATCHES = {2: 4000, 3: 2000}  # Examples from one seed, by the number of axes.


def simulated(seeds):
    parts = [examples(seed, count, ndim) for ndim, count in _BATCHES.items() for seed in seeds]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=22)
    parser.add_argument("--epochs", type=int, default=24)
    parser.add_argument("--output", default=Path(network.__file__).with_name(network.WEIGHTS))
    options = parser.parse_args()
    weights = fitted(simulated(range(1, options.seeds + 1)), simulated([0]), options.epochs)
    np.savez_compressed(options.output, **weights)


if __name__ == "__main__":
    main()
