import subprocess
import sys
import tempfile
import time

import numpy as np
import psutil
import zarr
from skimage import data

from napari_l1deblur import psf, restore, restore_tiled
from napari_l1deblur.engine.models import MODELS
from tests.benchmarks.tools import header, row
from tests.scenes import blobs, blurred, noisy


def seams():
    """Largest difference between tiled and untiled, in % of the range, with nothing tuned."""
    kernel = psf.gaussian(1.5)
    small, large = (
        noisy(blurred(np.tile(data.camera() * 1.0, (n, n)), kernel), 2).astype("f4") for n in (1, 4)
    )

    def gap(one, other):
        return 100 * np.abs(one.image - other.image).max() / np.ptp(other.image)

    header("model", "512², tiles of 128", "2048², tiles of 512", "2048², tiles of 512 against 700")
    for kind in MODELS:
        tiled = restore_tiled(large, kernel, kind(), tile=512).compute()
        same = vars(tiled.recipe)
        row(
            kind.__name__,
            gap(
                restore_tiled(small, kernel, kind(), tile=128).compute(),
                restore(small, kernel, kind()),
            ),
            gap(tiled, restore(large, **same)),
            gap(tiled, restore_tiled(large, tile=700, **same).compute()),
        )


def two_gigabytes():
    """The command line restores a 512×1024×1024 float32 Zarr volume to Zarr, in 3 iterations."""
    kernel = psf.gaussian((1.5, 1.5, 1.5))
    slab = np.tile(noisy(blurred(blobs((64, 256, 256)), kernel), 0.02).astype("f4"), (1, 4, 4))
    with tempfile.TemporaryDirectory() as folder:
        options = {"shape": (512, 1024, 1024), "chunks": (64, 128, 128), "dtype": "f4"}
        volume = zarr.create_array(f"{folder}/in.zarr", **options)
        for start in range(0, 512, 64):
            volume[start : start + 64] = slab
        header("model", "peak resident memory, GB", "seconds")
        for model in ("mixednorm", "auto"):
            line = f"run in.zarr --psf gaussian:1.5,1.5,1.5 --model {model} --max-iter 3"
            line += f" -o {model}.zarr"
            started, peak = time.perf_counter(), 0
            process = psutil.Popen(
                [sys.executable, "-m", "napari_l1deblur.cli", *line.split()],
                cwd=folder,
                stdout=subprocess.DEVNULL,
            )
            while process.poll() is None:
                peak = max(peak, process.memory_info().rss)
                time.sleep(0.02)
            row(
                model,
                peak / 1e9 if process.returncode == 0 else "failed",
                time.perf_counter() - started,
            )


BENCHMARKS = [seams, two_gigabytes]
