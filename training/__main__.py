"""``python -m training`` simulates examples, fits the network, and replaces its weights.

It needs the extra ``train``, and takes about 35 minutes on one core.
"""

import argparse
from pathlib import Path

import numpy as np

from napari_l1deblur.engine.diagnosis import network

from .examples import examples
from .fitting import fitted

# From each seed: how many examples, with how many axes, and whether they are the sharp kind.
_BATCHES = ((4000, 2, False), (2000, 3, False), (500, 2, True))


def simulated(seeds):
    parts = [examples(seed, *batch) for batch in _BATCHES for seed in seeds]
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
