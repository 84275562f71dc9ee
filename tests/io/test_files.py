import gzip
import pickle

import dask.array as da
import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS

from napari_l1deblur import MixedNorm, io, psf, restore
from napari_l1deblur.io import picture
from tests.scenes import data_file

RNG = np.random.default_rng(0)
PLANE = RNG.integers(0, 4000, (40, 50)).astype(np.uint16)
STACK = RNG.random((3, 4, 2, 20, 24), np.float32)


def restored(source, **options):
    result = restore(source.data, psf.gaussian(1), MixedNorm(weight=0.1, max_iter=3), **options)
    return result, io.result_pictures(result, source)


def sky_header():
    sky = WCS(naxis=2)
    sky.wcs.ctype, sky.wcs.crval, sky.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [250, 36], [-2e-4, 1e-4]
    return sky.to_header()


@pytest.mark.parametrize(
    "name",
    [
        "M51.fits",
        "spitzer_example_image.fits",
        "irac_ch2_flight.fits",
        "m13.fits",
        "m13_rice.fits",
        "scale.fits",
        "test0.fits",
        "dss.fits.gz",
    ],
)
@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_public_fits_files_open_as_in_astropy_and_keep_their_sky(name, tmp_path):
    pictures = io.read(data_file(name))
    with fits.open(data_file(name)) as hdus:
        images = [hdu for hdu in hdus if hdu.is_image and hdu.data is not None]
        for read, hdu in zip(pictures, images, strict=True):
            np.testing.assert_array_equal(read.data, hdu.data)
        corners = WCS(images[0].header).pixel_to_world_values([0, 17], [3, 19])
    result, written = restored(pictures[0])
    io.write(tmp_path / "out.fits", written)
    with fits.open(tmp_path / "out.fits") as hdus:
        hdus.verify("exception")
        image = next(hdu for hdu in hdus if hdu.data is not None)
        np.testing.assert_array_equal(image.data, result.image)
        np.testing.assert_allclose(
            WCS(image.header).pixel_to_world_values([0, 17], [3, 19]), corners, rtol=1e-12
        )


@pytest.mark.parametrize(
    "name",
    [
        "bead_data",
        "bead_kernel",
        "cameraman512",
        "celegans",
        "confocal_beads",
        "confocal_grid",
        "confocal_psf",
        "dapi_001",
        "flinstones512",
        "pollen",
    ],
)
def test_public_tiff_files_open_as_in_tifffile(name):
    path = data_file(f"{name}.tif")
    (read,) = io.read(path)
    np.testing.assert_array_equal(read.data, tifffile.imread(path))
    if name == "confocal_beads":
        assert read.scale == pytest.approx((0.125, 0.0225, 0.0225), rel=0.01) and read.axes == "ZYX"


@pytest.mark.parametrize("name", ["a.fits", "a.FIT", "a.Fts", "a.fits.gz", "a.FITS.fz"])
def test_fits_result_keeps_header_and_carries_masks_and_recipe(name, tmp_path):
    source = fits.PrimaryHDU(PLANE, sky_header())
    source.header.update(OBJECT="M 13", DATAMAX=4000, BUNIT="adu")
    source.writeto(tmp_path / "in.fits", checksum=True)
    (read,) = io.read(tmp_path / "in.fits")
    assert read.scale == pytest.approx((0.36, 0.72)) and read.unit == "arcsec"
    result, written = restored(read)
    io.write(tmp_path / name, written)
    image, negative, active = io.read(tmp_path / name)
    np.testing.assert_array_equal(image.data, result.image)
    np.testing.assert_array_equal(active.data, result.active_set)
    assert negative.labels and negative.scale == image.scale == read.scale
    header = fits.Header.fromstring(image.header)
    assert header["OBJECT"] == "M 13" and "MixedNorm" in str(header["HISTORY"])
    assert not {"BZERO", "DATAMAX", "CHECKSUM"} & set(header)
    assert io.read_recipe(tmp_path / name).model == result.model
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted([name, "in.fits"])


@pytest.mark.parametrize(("zero", "scale"), [(0, 1), (32768, 1), (100, 0.5)])
def test_blank_pixels_are_nan(zero, scale, tmp_path):
    stored = np.arange(12, dtype=np.int16).reshape(3, 4)
    hdu = fits.PrimaryHDU(stored)
    hdu.header.update(BZERO=zero, BSCALE=scale, BLANK=5)
    hdu.writeto(tmp_path / "a.fits")
    expected = np.where(stored == 5, np.nan, zero + scale * stored.astype(float))
    np.testing.assert_array_equal(io.read(tmp_path / "a.fits")[0].data, expected)


def test_untidy_cards_survive(tmp_path):
    header = sky_header()
    header.update(CARD1=1, CARD2=2, CARD3=3)
    fits.writeto(tmp_path / "a.fits", PLANE, header)
    raw = (tmp_path / "a.fits").read_bytes()
    for card, untidy in (
        (b"CARD1", b"observer= 'Ren\xe9"),
        (b"CARD2", b"EXPTIME = 1.2.3 s"),
        (b"CARD3", b"BAD KEY!  what"),
    ):
        start = raw.index(card)
        raw = raw[:start] + untidy.ljust(80) + raw[start + 80 :]
    (tmp_path / "a.fits").write_bytes(raw)
    (read,) = io.read(tmp_path / "a.fits")
    io.write(tmp_path / "b.fits", restored(read)[1])
    again = io.read(tmp_path / "b.fits")[0]
    assert again.scale == read.scale == pytest.approx((0.36, 0.72)) and "1.2.3" in again.header


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr"])
def test_axes_voxel_size_and_recipe_survive(name, tmp_path):
    source = io.Picture(STACK, "TZCYX", (1, 0.3, 1, 0.1, 0.125), "micrometer")
    result, written = restored(source)
    io.write(tmp_path / name, written)
    image, *masks = io.read(tmp_path / name)
    np.testing.assert_array_equal(np.asarray(image.data), result.image)
    assert (image.axes, image.unit) == ("TZCYX", "micrometer") and image.scale == pytest.approx(
        source.scale
    )
    assert [mask.labels for mask in masks] == [True] * 2 * (name != "a.tif")
    assert io.read_recipe(tmp_path / name).model == result.model


@pytest.mark.parametrize("name", ["a.tif", "a.fits", "a.npy", "a.zarr"])
@pytest.mark.parametrize("shape", [(20, 24), (3, 20, 24), (20, 24, 3)])
def test_lazy_float64_data_are_streamed_exactly(name, shape, tmp_path):
    values = RNG.random(shape)
    io.write(
        tmp_path / name, [io.Picture(da.from_array(values, 8), "YXS" if shape[-1] == 3 else "")]
    )
    np.testing.assert_array_equal(np.asarray(io.read(tmp_path / name)[0].data), values)
    assert [path.name for path in tmp_path.iterdir()] == [name]


WRITERS = {
    "a.npy": lambda path, data: np.save(path, data),
    "a.fits": lambda path, data: fits.writeto(path, data),
    "a.fits.gz": lambda path, data: fits.writeto(path, data),
    "a.fits.fz": lambda path, data: fits.CompImageHDU(data).writeto(path),
    "a.tif": lambda path, data: tifffile.imwrite(path, data, imagej=True, byteorder=">"),
    "lzw.tif": lambda path, data: tifffile.imwrite(path, data, compression="lzw", metadata=None),
}


@pytest.mark.parametrize("name", WRITERS)
def test_large_files_are_read_lazily(name, tmp_path, monkeypatch):
    monkeypatch.setattr(picture, "LAZY_BYTES", 100)
    cube = RNG.integers(0, 60000, (5, 30, 40)).astype(np.uint16)
    WRITERS[name](tmp_path / name, cube)
    (read,) = io.read(tmp_path / name)
    assert read.is_lazy and read.data.dtype.isnative
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(read.data))[1:4, 5:9].compute(), cube[1:4, 5:9]
    )


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("share", [0.01, 0.5, 0.9])
def test_truncated_files_are_refused(name, share, tmp_path):
    path = tmp_path / name
    WRITERS[name](path, RNG.integers(0, 60000, (6, 90, 100)).astype(np.uint16))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(io.FileError, match="truncated"):
        io.read(path)


@pytest.mark.parametrize("zipped", [False, True])
def test_a_fits_header_that_claims_too_much_is_refused(zipped, tmp_path):
    fits.writeto(tmp_path / "a.fits", PLANE)
    raw = (tmp_path / "a.fits").read_bytes().replace(b"        40", b"2000000000", 1)
    (tmp_path / "a.fits").write_bytes(gzip.compress(raw) if zipped else raw)
    with pytest.raises(io.FileError, match="claims 200,000,00"):
        io.read(tmp_path / "a.fits")


def test_a_tiff_header_that_claims_too_much_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PLANE, metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages.first.tags["ImageLength"].overwrite(2_000_000_000)
    with pytest.raises(io.FileError, match="claims"):
        io.read(tmp_path / "a.tif")


def test_files_without_an_image_are_refused(tmp_path):
    fits.BinTableHDU.from_columns([fits.Column("x", "E", array=[1])]).writeto(tmp_path / "t.fits")
    np.save(tmp_path / "o.npy", np.array([{}], object))
    (tmp_path / "text.fits").write_text("hello")
    (tmp_path / "empty.tif").touch()
    for name, cause in (
        ("t.fits", "only tables"),
        ("o.npy", "pickled"),
        ("text.fits", "not a FITS"),
        ("empty.tif", "empty"),
        ("no.png", "does not exist"),
    ):
        with pytest.raises(io.FileError, match=cause):
            io.read(tmp_path / name)


def test_palette_tiff_and_png_read_as_their_values(tmp_path):
    small = (PLANE // 16).astype(np.uint8)
    tifffile.imwrite(
        tmp_path / "p.tif", small, colormap=RNG.integers(0, 65535, (3, 256), np.uint16)
    )
    (tmp_path / "deep.png").write_bytes(imagecodecs.png_encode(PLANE))
    (tmp_path / "grey.png").write_bytes(
        imagecodecs.png_encode(np.dstack([small] * 3 + [0 * small + 255]))
    )
    for name, values in (("p.tif", small), ("deep.png", PLANE), ("grey.png", small)):
        np.testing.assert_array_equal(io.read(tmp_path / name)[0].data, values)
    with pytest.warns(UserWarning, match="clipped"):
        io.write(tmp_path / "out.png", [io.Picture(small - 0.7)])


def test_ome_zarr_0_4_with_a_pyramid(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    group["0"], group["1"] = PLANE, PLANE[::2, ::2]
    axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    datasets = [
        {"path": str(i), "coordinateTransformations": [{"type": "scale", "scale": [50 * 2**i] * 2}]}
        for i in (0, 1)
    ]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets}]
    (read,) = io.read(tmp_path / "a.zarr")
    assert read.scale == pytest.approx((0.05, 0.05)) and read.coarser[0].shape == (20, 25)
    np.testing.assert_array_equal(read.data.compute(), PLANE)


@pytest.mark.parametrize("name", ["a.fits", "a.zarr"])
def test_a_failed_write_keeps_the_old_file(name, tmp_path):
    io.write(tmp_path / name, [io.Picture(PLANE)])
    with pytest.raises(FileExistsError):
        io.write(tmp_path / name, [io.Picture(PLANE + 1)])
    failing = da.from_array(PLANE, 20).map_blocks(lambda block: 1 / 0, meta=PLANE[:0, :0])
    with pytest.raises(ZeroDivisionError):
        io.write(tmp_path / name, [io.Picture(failing)], overwrite=True)
    np.testing.assert_array_equal(np.asarray(io.read(tmp_path / name)[0].data), PLANE)
    io.write(tmp_path / name, [io.Picture(PLANE + 1)], overwrite=True)
    np.testing.assert_array_equal(np.asarray(io.read(tmp_path / name)[0].data), PLANE + 1)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_planes_that_were_each_scaled_to_16_bits_are_joined_in_their_true_values(tmp_path):
    planes = [STACK[0, 0, 0] * 10**k - k for k in range(3)]
    for k, plane in enumerate(planes):
        io.write(tmp_path / f"z{k}.tif", [io.Picture(plane)], output_type="uint16")
    (stack,) = io.read(tmp_path)
    values = stack.scaling.step * stack.data + stack.scaling.offset
    np.testing.assert_allclose(values, planes, atol=2e-3)
