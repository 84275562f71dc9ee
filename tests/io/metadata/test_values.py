"""Results in 16 bits, and the units of radio maps."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS

from napari_l1deblur import Bounded, io, restore
from napari_l1deblur.io.files import read_stack

RAMP = np.random.default_rng(0).random((20, 24)).astype(np.float32)


def physical(path):
    """As another program would have the values back."""
    if path.name.endswith((".fits", ".fz")):
        return fits.getdata(path)
    (stored,) = io.read(path)
    assert stored.data.dtype == np.uint16
    step, offset, _ = stored.scaling
    if path.name == "a.tif":
        with tifffile.TiffFile(path) as tiff:
            step, offset = tiff.imagej_metadata.get("c1", 1), tiff.imagej_metadata.get("c0", 0)
    return offset + step * np.asarray(stored.data, float)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr", "a.fits", "a.fits.fz"])
@pytest.mark.parametrize(
    ("low", "high", "is_scaled"),
    [(100, 4000, False), (0, 3e5, True), (-40, 900, True), (0, 1e-3, True), (1e6, 1e6 + 50, True)],
)
def test_16_bits_clip_nothing_and_record_their_scaling(name, low, high, is_scaled, tmp_path):
    values = low + (high - low) * RAMP
    data = da.from_array(values, 12) if low < 0 else values
    (said,) = io.write(tmp_path / name, [io.Picture(data)], output_type="uint16")
    assert ("were scaled" in said) == is_scaled
    tolerance = max((high - low) / 60000, 0.5 if high - low > 100 else 0) + 1e-7 * high
    np.testing.assert_allclose(physical(tmp_path / name), values, rtol=0, atol=tolerance)


def test_faint_light_that_rounding_would_lose_is_scaled(tmp_path):
    values = np.where(RAMP > 0.995, 200, 0.3 * RAMP)
    io.write(tmp_path / "a.tif", [io.Picture(values)], output_type="uint16")
    assert physical(tmp_path / "a.tif").sum() == pytest.approx(values.sum(), rel=1e-3)


def test_blanks_stay_blank_in_fits_and_are_named_elsewhere(tmp_path):
    values = np.where(RAMP > 0.9, np.nan, 1000 * RAMP)
    io.write(tmp_path / "a.fits", [io.Picture(values)], output_type="uint16")
    np.testing.assert_allclose(io.read(tmp_path / "a.fits")[0].data, values, atol=0.5)
    said = io.write(tmp_path / "a.tif", [io.Picture(values)], output_type="uint16")
    assert "Blank pixels are stored as 0." in said
    io.write(tmp_path / "b.fits", io.read(tmp_path / "a.tif"))  # A 0 may also be a true value.
    assert "BLANK" not in fits.getheader(tmp_path / "b.fits")


def test_a_scaling_outlasts_a_second_saving_and_is_refused_where_it_would_be_lost(tmp_path):
    io.write(tmp_path / "a.ome.tif", [io.Picture(RAMP)], output_type="uint16")
    assert "value = " in tifffile.tiffcomment(tmp_path / "a.ome.tif")
    (stored,) = io.read(tmp_path / "a.ome.tif")
    assert "scaled to fit 16 bits" in stored.notes[0]
    io.write(tmp_path / "b.fits", [stored])
    np.testing.assert_allclose(fits.getdata(tmp_path / "b.fits"), RAMP, atol=2e-5)
    with pytest.raises(io.FileError, match="cannot record"):
        io.write(tmp_path / "a.npy", [io.Picture(RAMP)], output_type="uint16")


SKY = {
    "CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "CDELT1": -1 / 3600, "CDELT2": 1 / 3600,
    "CRPIX1": 25, "CRPIX2": 25, "CRVAL1": 150, "CRVAL2": 40, "BUNIT": "Jy/beam",
}  # fmt: skip
BEAM = {"BMAJ": 6 / 3600, "BMIN": 3 / 3600, "BPA": 30.0}
AIPS = "AIPS   CLEAN BMAJ=  1.6667E-03 BMIN=  8.3333E-04 BPA=  30.00"


def point_source(cards, major=6, minor=3, angle=30):
    """Of 1 Jy, from each pixel's distance and bearing on the sky."""
    places = WCS(fits.Header(cards)).celestial.pixel_to_world(*np.mgrid[:49, :49][::-1])
    centre = places[24, 24]
    r, turn = (
        centre.separation(places).arcsec,
        centre.position_angle(places).rad - np.radians(angle),
    )
    return 0.5 ** (4 * ((r * np.cos(turn) / major) ** 2 + (r * np.sin(turn) / minor) ** 2))


@pytest.mark.parametrize(
    "cards", [BEAM, BEAM | {"CROTA2": 50.0, "CDELT1": 0.7 / 3600}, {"HISTORY": AIPS}]
)
def test_the_beam_lies_as_on_the_sky_and_a_result_holds_the_flux(cards, command):
    seen = point_source(SKY | cards)
    fits.writeto("a.fits", seen, fits.Header(SKY | cards))
    kernel = io.read("a.fits")[0].beam.kernel(None, 0)
    around = seen[tuple(slice(24 - n // 2, 25 + n // 2) for n in kernel.shape)]
    np.testing.assert_allclose(kernel / kernel.max(), around, atol=1e-3)
    command("a.fits --psf gaussian:1,1 --model bounded --weight 1e-4 -o b.fits")
    values, header = fits.getdata("b.fits", header=True)
    assert header["BUNIT"] == "Jy/pixel" and values.sum() == pytest.approx(1, abs=0.02)
    assert "BMAJ" not in header.tostring() and "arcsec at 30 deg" in str(header["HISTORY"])
    io.write("c.fits", io.read("b.fits"))
    np.testing.assert_array_equal(fits.getdata("c.fits"), values)


def test_maps_that_are_opened_as_one_stack_keep_their_own_beams(tmp_path):
    paths = [tmp_path / f"map{number}.fits" for number in range(2)]
    for path, major in zip(paths, (4, 8), strict=True):
        cards = SKY | BEAM | {"BMAJ": major / 3600}
        fits.writeto(path, point_source(cards, major), fits.Header(cards))
    stack = read_stack(paths)
    np.testing.assert_allclose(stack.data.sum(axis=(1, 2)), stack.beam.area.ravel(), rtol=0.01)


def test_each_plane_of_a_cube_is_divided_by_its_own_beam(command):
    majors = [4, 6, 8]
    cube = np.array([[point_source(SKY, major) for major in majors]])
    header = fits.Header(SKY | {"CTYPE3": "FREQ", "CTYPE4": "STOKES", "CASAMBM": True})
    rows = {"BMAJ": majors, "BMIN": [3] * 3, "BPA": [30] * 3, "CHAN": range(3), "POL": [0] * 3}
    columns = [fits.Column(k, "E" if k[0] == "B" else "J", array=v) for k, v in rows.items()]
    table = fits.BinTableHDU.from_columns(columns, name="BEAMS")
    fits.HDUList([fits.PrimaryHDU(cube, header), table]).writeto("a.fits")
    command("a.fits --model bounded --weight 1e-4 -o b.fits")
    assert len({kernel.shape for kernel in io.read_recipe("b.fits").psf}) == 3
    per_beam = restore(io.read("a.fits")[0], model=Bounded(weight=1e-4)).image
    kept = per_beam.sum(axis=(0, 2, 3)) / cube.sum(axis=(0, 2, 3))  # Of each plane's 1 Jy.
    with fits.open("b.fits") as hdus:
        assert hdus[0].data.sum(axis=(0, 2, 3)) == pytest.approx(kept, rel=1e-3)
        assert "BEAMS" not in hdus and "CASAMBM" not in hdus[0].header


def test_the_beam_is_the_psf_until_the_map_is_restored(tmp_path):
    fits.writeto(tmp_path / "a.fits", point_source(SKY), fits.Header(SKY | BEAM))
    (picture,), model = io.read(tmp_path / "a.fits"), Bounded(weight=1e-4)
    result = restore(picture, model=model)
    assert result.diagnosis[0].psf_source == "header" and "beam" in result.message
    np.testing.assert_allclose(result.recipe.psf, picture.beam.kernel(None, 0), atol=1e-7)
    again = restore(io.result_pictures(result, picture)[0], model=model)
    assert again.diagnosis[0].psf_source != "header"


def test_the_beam_turns_over_with_its_map(tmp_path):
    fits.writeto(tmp_path / "a.fits", point_source(SKY), fits.Header(SKY | BEAM))
    beam = io.read(tmp_path / "a.fits")[0].beam
    np.testing.assert_allclose(beam.upside_down().kernel(None, 0), beam.kernel(None, 0)[::-1])


def test_a_brightness_temperature_keeps_its_unit_and_loses_its_beam(command):
    seen = point_source(SKY)
    fits.writeto("a.fits", seen, fits.Header(SKY | BEAM | {"BUNIT": "K"}))
    command("a.fits --psf gaussian:1,1 --model bounded --weight 1e-4 -o b.fits")
    values, header = fits.getdata("b.fits", header=True)
    assert header["BUNIT"] == "K" and "BMAJ" not in header
    assert values.sum() == pytest.approx(seen.sum(), rel=0.02)
