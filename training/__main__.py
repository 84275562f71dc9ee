"""``python -m training`` simulates examples, fits the network, and replaces its weights.

It needs the extra ``train``, and takes about two hours on one core.
"""

import argparse
import math
from pathlib import Path

import numpy as np

from napari_l1deblur.engine.diagnosis import network

from .examples import examples
from .fitting import fitted

# From each seed: how many examples, with how many axes, and whether they are the sharp kind.
_BATCHES = ((4000, 2, False), (2000, 3, False), (500, 2, True))
# The cost of reading two exposures of one scene differently. This much halves their difference, and
# adds a tenth to the error.
_STEADINESS = 30.0


def simulated(seeds, twins=False):
    return [examples(seed, *batch, twins) for seed in seeds for batch in _BATCHES]


def joined(parts):
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=44)
    parser.add_argument("--epochs", type=int, default=20)
    parser.add_argument("--output", default=Path(network.__file__).with_name(network.WEIGHTS))
    options = parser.parse_args()
    seeds, epochs = options.seeds, options.epochs
    singles, held_out = simulated(range(1, seeds + 1)), joined(simulated([seeds + 1], twins=True))
    weights = fitted(joined(singles), held_out, epochs)
    # Twins take longer to simulate, so they only refine the weights.
    twins = simulated(range(seeds + 2, seeds + 2 + math.ceil(seeds / 4)), twins=True)
    mixed = joined(2 * twins + singles[: len(twins)])
    weights = fitted(mixed, held_out, math.ceil(epochs / 4), weights, _STEADINESS)
    np.savez_compressed(options.output, **weights)


if __name__ == "__main__":
    main()
