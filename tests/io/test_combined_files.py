import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from napari_l1deblur import cli, io, psf
from napari_l1deblur.io.fits.regridding import finer_header
from tests.series import dithered, expose, sky

KERNEL = psf.moffat(3)


def header_at(y, x, degrees=20.0, size=1e-4):
    cos, sin = size * np.cos(np.radians(degrees)), size * np.sin(np.radians(degrees))
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 30.0, "CRVAL2": 40.0}
    cards |= {"CD1_1": -cos, "CD1_2": sin, "CD2_1": sin, "CD2_2": cos}
    return fits.Header(cards | {"CRPIX1": 20.0 + x, "CRPIX2": 30.0 + y})


def run(*arguments):
    return cli.main(["combine", *map(str, arguments), "--psf", "moffat:3", "--max-iter", "5"])


@pytest.mark.parametrize("bins", [(2, 2), (2, 3)])
@pytest.mark.parametrize("kind", ["CD", "PC", "PC alone", "SIP"])
def test_the_wcs_follows_the_finer_grid(kind, bins):
    header = header_at(0, 0)
    if kind.startswith("PC"):
        header = WCS(header).to_header()
    if kind == "PC alone":
        del header["CDELT?"]
    if kind == "SIP":
        header.update(CTYPE1="RA---TAN-SIP", CTYPE2="DEC--TAN-SIP", A_ORDER=2, B_ORDER=2)
        header.update(A_2_0=1e-3, A_1_1=2e-3, B_0_2=-1e-3, B_2_0=3e-3)
    fine = fits.Header.fromstring(finer_header(header.tostring(), bins, True))
    places = np.random.default_rng(0).uniform(0, 100, (5, 2))
    wanted = WCS(header).all_pix2world(places, 0)
    found = WCS(fine).all_pix2world((places + 0.5) * bins[::-1] - 0.5, 0)
    assert np.abs(found - wanted).max() < 1e-9
    assert fine["L1FLUX"] == pytest.approx(1 / np.prod(bins))


def test_fits_frames_start_from_their_wcs(tmp_path, capsys):
    """They overlap by a third, which is less than is searched without a WCS."""
    scene, files = sky(160), [tmp_path / "a.fits", tmp_path / "b.fits"]
    first, second = (expose(scene, KERNEL, (0, 0), seed=seed) for seed in range(2))
    fits.writeto(files[0], first[:64, :96], header_at(0, 0))
    fits.writeto(files[1], second[:64, 64:], header_at(0.8, -63))
    out = tmp_path / "out.fits"
    assert run(*files, "-o", out, "--upsample", 2, "--report") == 0
    assert np.abs(io.read_recipe(out).shifts[1] - [0, -64]).max() < 0.15
    image, header = fits.getdata(out, header=True)
    assert image.sum() * header["L1FLUX"] == pytest.approx(first[:64, :96].sum(), rel=0.02)
    assert io.read(out)[0].pixel_size() == pytest.approx([0.18, 0.18])
    assert "2 exposures were combined" in (tmp_path / "out.fits.html").read_text("utf-8")
    again = ["combine", *map(str, files), "-o", str(tmp_path / "again.fits"), "--recipe", str(out)]
    assert cli.main(again) == 0
    assert np.abs(fits.getdata(tmp_path / "again.fits") - image).max() < 1e-3 * image.max()
    assert cli.main(["run", *again[1:]]) == 2 and "l1deblur combine" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "cause"), [({"degrees": 25}, "rotated by 5.00°"), ({"size": 2e-4}, "2 times")]
)
def test_a_rotation_or_another_pixel_size_is_refused_by_name(change, cause, tmp_path, capsys):
    for name, header in (("a", header_at(0, 0)), ("b", header_at(0, 0, **change))):
        fits.writeto(tmp_path / f"{name}.fits", np.ones((64, 64), "f4"), header)
    assert run(tmp_path / "*.fits", "-o", tmp_path / "out.tif") == 2
    assert "b.fits is rotated" in (said := capsys.readouterr().err) and cause in said


def test_the_frames_of_one_file_keep_their_place(tmp_path, capsys):
    images, _ = dithered(sky(48), [KERNEL] * 3)
    source, out = tmp_path / "frames.ome.tif", tmp_path / "out.ome.tif"
    picture = io.Picture(np.array(images), "TYX", (1, 0.2, 0.2), "micrometer", origin=(0, 5, 7))
    io.write(source, [picture])
    assert run(source, "-o", out, "--upsample", 2) == 0
    found = io.read(out)[0]
    assert (found.axes, found.shape) == ("YX", (96, 96))
    assert found.scale + found.origin == pytest.approx((0.1, 0.1, 4.95, 6.95))
    assert run(source, "-o", source, "--overwrite") != 0 and run(source, "-o", out) != 0
    assert run(source, "-o", tmp_path / "stack.tif", "--axes", "ZYX") == 2
    assert "single exposure" in capsys.readouterr().err


@pytest.mark.parametrize("tabulated", [False, True])
def test_the_frames_of_a_radio_map_keep_its_beam(tabulated, tmp_path, capsys):
    images = np.array(dithered(sky(48), [KERNEL] * 2)[0])
    header = header_at(0, 0)
    header.update(BUNIT="Jy/beam", CTYPE3="TIME")
    hdus = fits.HDUList([fits.PrimaryHDU(images, header)])
    if tabulated:
        row = {"BMAJ": [1.08], "BMIN": [1.08], "BPA": [0.0], "CHAN": [0], "POL": [0]}
        hdus.append(fits.BinTableHDU(Table(row), name="BEAMS"))
    else:
        hdus[0].header["BMAJ"] = 3e-4
    hdus.writeto(source := tmp_path / "frames.fits")
    line = [str(source), "-o", str(tmp_path / "out.fits"), "--upsample", "2", "--max-iter", "5"]
    assert cli.main(["combine", *line]) == 0
    assert "from the beam in the file's header" in capsys.readouterr().err
    image, header = fits.getdata(tmp_path / "out.fits", header=True)
    assert header["BUNIT"] == "Jy/pixel" and "L1FLUX" not in header
    assert image.sum() == pytest.approx(images[0].sum() / (1.1331 * 3**2), rel=0.02)


def test_a_solver_that_fails_is_reported_as_in_a_batch(tmp_path, capsys, monkeypatch):
    def fail(*_):
        raise ArithmeticError("The solver diverged.")

    monkeypatch.setattr("napari_l1deblur.batch_combining.combined", fail)
    io.write(tmp_path / "frames.tif", [io.Picture(np.ones((2, 32, 32), "f4"), "TYX")])
    assert run(tmp_path / "frames.tif", "-o", tmp_path / "out.tif") == 1
    assert "failed: The solver diverged." in capsys.readouterr().err
