import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits

from napari_l1deblur import Auto, LpLq, MixedNorm, Sparse, io, psf, restore
from napari_l1deblur.cli import main
from tests.scenes import blobs, blurred, noisy, stars

IMAGE = (1000 * noisy(blurred(blobs((48, 52)), psf.gaussian(1.5)), 0.02) + 100).astype(np.uint16)
COMMAND = [sys.executable, "-m", "napari_l1deblur"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("in")
    tifffile.imwrite("in/a.tif", IMAGE)
    fits.writeto("in/[b] é.FITS", IMAGE)


def run(line):
    return main(["run", *line.split()])


def test_one_file_with_nothing_tuned():
    assert run("in/a.tif --psf gaussian:1.5 -o out.tif") == 0
    np.testing.assert_array_equal(
        tifffile.imread("out.tif"), restore(IMAGE, psf.gaussian(1.5), Auto()).image
    )


def test_a_files_name_wins_over_the_format_and_that_is_said(capsys):
    assert run("in/a.tif --psf gaussian:1.5 --format fits -o out.tif") == 0
    assert "--format is not used" in "".join(capsys.readouterr())
    assert tifffile.imread("out.tif").shape == IMAGE.shape


def test_with_no_psf_it_is_found_as_in_a_script_and_said(capsys):
    assert run("in/a.tif -o out.tif") == 0
    assert "The PSF was estimated" in capsys.readouterr().err
    np.testing.assert_array_equal(tifffile.imread("out.tif"), restore(IMAGE).image)


def test_a_small_file_is_restored_without_loading_dask():
    line = "run in/a.tif --psf gaussian:1.5 --model bounded --weight 1 --max-iter 2 -o out.tif"
    timed = [COMMAND[0], "-X", "importtime", *COMMAND[1:], *line.split()]
    imports = subprocess.run(timed, capture_output=True, text=True, check=True).stderr
    assert "tifffile" in imports and " dask" not in imports


def test_a_report_is_written_beside_each_result_or_once_for_all(capsys):
    line = "in --psf gaussian:1.5 --model bounded --max-iter 5 --report"
    assert run(f"{line} -o each") == 0 and "px, " in capsys.readouterr().err
    assert {"a.tif.html", "[b] é.fits.html"} < {*os.listdir("each")}
    assert run(f"{line} all.html -o once") == 0 and len(os.listdir("once")) == 3
    assert Path("all.html").read_text("utf-8").count("<section>") == 2
    assert run(f"{line} all.html -o again") == 2 and not os.path.exists("again")
    assert run(f"{line} in/a.tif -o again --overwrite") == 2


@pytest.mark.parametrize("solver", ["owlqn", "split-bregman"])
def test_a_solver_is_chosen_by_name_and_kept_in_the_recipe(solver):
    line = f"in/a.tif --psf gaussian:1.5 --model sparse --solver {solver} --weight 1 --background 0"
    assert run(f"{line} -o a.tif") == 0 and run("in/a.tif --recipe a.tif -o again.npy") == 0
    expected = restore(IMAGE, psf.gaussian(1.5), Sparse(weight=1, solver=solver))
    np.testing.assert_array_equal(np.load("again.npy"), expected.image)


def test_model_options_and_then_the_recipe_of_the_result():
    np.save("psf.npy", psf.disc(2))
    assert (
        run(
            "in/a.tif --psf psf.npy --model lp-lq --p 1 --weight 5e-2 "
            "--boundary reflect --background 90 -o a.fits"
        )
        == 0
    )
    expected = restore(
        IMAGE, psf.disc(2), LpLq(p=1, weight=0.05), boundary="reflect", background=90
    )
    assert run("in/a.tif --recipe a.fits -o again.npy") == 0
    np.testing.assert_array_equal(fits.getdata("a.fits"), expected.image)
    np.testing.assert_array_equal(np.load("again.npy"), expected.image)


def test_naming_the_model_that_a_recipe_has_keeps_each_channels_settings():
    io.write("two.tif", [io.Picture(np.stack([IMAGE, IMAGE // 4]), "CYX")])
    line = "two.tif --model mixednorm --max-iter 3"
    assert run(f"{line} --psf gaussian:1.5 --prior hessian -o a.tif") == 0
    assert run(f"{line} --recipe a.tif -o b.tif") == 0
    assert io.read_recipe("b.tif").model.models == io.read_recipe("a.tif").model.models


def test_k_space_is_restored_to_fits():
    np.save("k.npy", psf.PartialFourier(psf.radial_mask(IMAGE.shape, 22)).sample(IMAGE))
    assert run("k.npy --model noisebound --max-iter 2 -o out.fits") == 0
    assert fits.getdata("out.fits").dtype.kind == "f"


def test_a_bad_file_is_reported_and_the_rest_go_on_and_resume(capsys):
    with open("in/0.fits", "w") as file:
        file.write("SIMPLE  = cut off")
    assert run("in --psf gaussian:1.5 -o out") == 1
    assert "0.fits is truncated" in capsys.readouterr().err
    assert sorted(os.listdir("out")) == ["[b] é.fits", "a.tif", "summary.csv"]
    os.remove("in/0.fits")
    os.remove("out/a.tif")
    assert run("in/*.* --psf gaussian:1.5 -o out") == 0
    printed = capsys.readouterr()
    assert "1 restored, 1 skipped, 0 failed" in printed.out and "[b] é" in printed.err


def test_nothing_is_overwritten_without_the_flag_and_an_input_never():
    tifffile.imwrite("out.tif", IMAGE)
    assert run("in/a.tif --psf disc:2 -o out.tif") == 1
    assert run("in/a.tif --psf disc:2 -o in --overwrite") == 1
    for name in ("out.tif", "in/a.tif"):
        np.testing.assert_array_equal(tifffile.imread(name), IMAGE)
    assert run("in/a.tif --psf disc:2 -o out.tif --overwrite") == 0
    assert tifffile.imread("out.tif").dtype == np.float32


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--psf gauss:2", "no PSF called 'gauss'"),
        ("--psf gaussian:wide", "not understood"),
        ("--psf missing.tif", "does not exist"),
        ("--psf disc:2 --p 1", "no option --p"),
        ("--psf disc:2 --model sparse --weight -1", "weight must"),
        ("--psf widefield:1.4,0.5", "voxel size"),
        ("nothing*.tif --psf disc:2", "No image file matches"),
    ],
)
def test_mistakes_are_named(options, cause, capsys):
    assert run(f"in/a.tif {options} -o out") != 0
    assert cause in capsys.readouterr().err


def test_channels_and_voxel_size_come_from_the_file():
    stack = np.stack([np.stack([IMAGE, IMAGE // 9])] * 5)
    options = {
        "imagej": True,
        "resolution": (10, 10),
        "metadata": {"axes": "ZCYX", "unit": "um", "spacing": 0.3},
    }
    tifffile.imwrite("s.tif", stack, **options)
    assert (
        run(
            "s.tif --psf confocal:1.2,0.5 --psf confocal:1.2,0.6 "
            "--model mixednorm --weight 1 --max-iter 3 -o o.tif"
        )
        == 0
    )
    kernel = psf.confocal(1.2, 0.6, (0.3, 0.1, 0.1))
    expected = restore(stack[:, 1], kernel, MixedNorm(weight=1, max_iter=3)).image
    np.testing.assert_allclose(tifffile.imread("o.tif")[:, 1], expected, rtol=1e-4, atol=1e-2)


def test_every_science_extension_is_restored_and_error_maps_are_copied():
    sky = noisy(stars((60, 60), [(20, 22), (41, 37)], [5e4, 3e4], 1.6) + 50, 2)
    extensions = [fits.ImageHDU(sky, name="SCI", ver=v) for v in (1, 2)] + [
        fits.ImageHDU(sky, name="ERR")
    ]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"TELESCOP": "HST"})), *extensions]).writeto(
        "m.fits"
    )
    assert run("m.fits --psf sources -o o.fits") == 0
    with fits.open("o.fits") as hdus:
        assert hdus[0].header["TELESCOP"] == "HST" and hdus["SCI", 2].data.max() > 3 * sky.max()
        assert hdus["ACTIVE", 2].data.shape == sky.shape
        np.testing.assert_array_equal(hdus["INPUT_ERR"].data, sky)


def test_tiles_on_a_cluster():
    from distributed import LocalCluster

    line = "in/a.tif --psf disc:2 --model bounded --tile 30 -o"
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert run(f"{line} far.tif --scheduler {cluster.scheduler_address}") == 0
    assert run(f"{line} near.zarr") == 0
    np.testing.assert_array_equal(
        tifffile.imread("far.tif"), io.read("near.zarr")[0].data.compute()
    )


def test_a_killed_command_leaves_nothing_that_looks_complete(tmp_path):
    line = "run in/a.tif --psf disc:2 --model mixednorm --weight 1 --tile 9 -o out/r.zarr"
    endless = subprocess.Popen([*COMMAND, *line.split(), "--tol", "0", "--max-iter", "99999"])
    deadline = time.time() + 120
    while not list(tmp_path.glob("out/.*/0")) and time.time() < deadline:
        time.sleep(0.1)
    endless.kill()
    endless.wait()
    (left,) = os.listdir("out")
    assert left.startswith(".") and left.endswith(".partial")
    assert main([*line.split(), "--max-iter", "2"]) == 0 and os.listdir("out") == ["r.zarr"]


def test_the_demo_without_a_display_writes_a_picture():
    bare = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY")}
    arguments = [] if sys.platform == "linux" else ["-o", "l1deblur-demo.png"]
    printed = subprocess.run(
        [*COMMAND, "demo", *arguments], env=bare, capture_output=True, text=True, check=True
    )
    words = printed.stdout[printed.stdout.index("PSNR") :].split()
    assert float(words[5]) > float(words[1]) + 3
    assert io.read("l1deblur-demo.png")[0].data.shape[1] > 900


def test_help_gives_each_model_s_meaning_of_a_shared_option(capsys):
    with pytest.raises(SystemExit):
        run("--help")
    shown = " ".join(capsys.readouterr().out.split())
    assert "[lplq] Levels of the framelet prior. [noisebound] Levels of the Haar frame." in shown
