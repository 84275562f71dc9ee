"""Whatever is written comes back, and is valid for other readers."""

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS

from napari_l1deblur import io
from napari_l1deblur.io.picture import Channel
from tests.scenes import data_file

TYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]
SEEDS = 15
NAMES = ["a.fits", "a.fits.gz", "a.fits.fz", "a.tif", "a.ome.tif", "a.zarr", "a.npy"]
CHANNELS = (
    Channel("DAPI <&> é", "0000FF"),
    Channel("488", "00FF00"),
    Channel("a, 'b'", "FF00FF"),
    Channel("far red", "FF0000"),
)


def random_picture(rng):
    letters = [*rng.permutation([*"TCZSQQ"])[: rng.integers(0, 5)], "Y", "X"]
    axes = "".join(rng.permutation(letters) if rng.random() < 0.5 else letters)
    shape = [rng.integers(1, 10 if axis in "YX" else 5) for axis in axes]
    dtype = np.dtype(rng.choice(TYPES))
    data = (
        rng.uniform(-100 * (dtype.kind in "if"), 100, shape) * (rng.random(shape) > 0.3)
    ).astype(dtype)
    unit, time_unit = rng.choice(["", "micrometer", "arcsec"]), "second" * ("T" in axes)
    return io.Picture(
        da.from_array(data, 5) if rng.random() < 0.15 else data,
        axes,
        [rng.choice([0.125, 0.5, 2.5]) if a in "T" + "ZYX" * bool(unit) else 1 for a in axes],
        str(unit),
        origin=[rng.integers(-50, 50) * (a in "ZYX" and bool(unit)) for a in axes],
        time_unit=time_unit,
        channels=CHANNELS[: shape[axes.index("C")]] if "C" in axes else (),
    )


def assert_valid_zarr(path, kind="Image"):
    models = pytest.importorskip("ome_zarr_models.v05")
    return getattr(models, kind).from_zarr(zarr.open_group(path, mode="r"))


def assert_valid_ome_tiff(path):
    with tifffile.TiffFile(path) as tiff:
        return pytest.importorskip("ome_types").from_xml(tiff.ome_metadata)


@pytest.mark.parametrize("name", NAMES)
def test_random_pictures_and_their_masks_come_back(name, tmp_path):
    for seed in range(SEEDS):
        picture, path = random_picture(np.random.default_rng(seed)), tmp_path / f"{seed}{name}"
        flags = (np.asarray(picture.data) > 0).astype(np.uint8)
        mask = io.Picture(flags, picture.axes, name="active set", labels=True)
        io.write(path, [picture, mask])
        image, *masks = io.read(path)
        case = f"seed {seed}: {picture.axes} {picture.shape} {picture.data.dtype}"
        assert image.shape == picture.shape, case
        np.testing.assert_array_equal(np.asarray(image.data), np.asarray(picture.data), case)
        if name == "a.npy":
            continue
        facts = [
            (p.axes, p.unit, p.time_unit, [c[:2] for c in p.channels]) for p in (image, picture)
        ]
        assert facts[0] == facts[1], case
        assert image.scale + image.origin == pytest.approx(picture.scale + picture.origin), case
        assert len(masks) == 1 or name == "a.tif", case
        for mask in masks:
            np.testing.assert_array_equal(np.asarray(mask.data), flags, case)


@pytest.mark.parametrize("seed", range(8))
def test_random_pictures_are_valid_for_other_readers(seed, tmp_path):
    picture = random_picture(np.random.default_rng(100 + seed))
    mask = io.Picture(np.ones(picture.shape, bool), picture.axes, name="a/b", labels=True)
    for name in ("a.zarr", "a.ome.tif", "a.fits"):
        io.write(tmp_path / name, [picture, mask])
    with fits.open(tmp_path / "a.fits") as hdus:
        hdus.verify("exception")
    assert len(assert_valid_ome_tiff(tmp_path / "a.ome.tif").images) == 2
    assert assert_valid_zarr(tmp_path / "a.zarr").labels.label_paths == ["a_b"]


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("axes", ["YX", "YXS", "SYX", "TYX"])
def test_png_keeps_whole_numbers(axes, dtype, tmp_path):
    shape = [{"S": 3, "T": 1}.get(axis, 20) for axis in axes]
    data = np.random.default_rng(0).integers(0, 100, shape).astype(dtype)
    data.flat[7] = np.iinfo(dtype).max  # One bead.
    io.write(tmp_path / "a.png", [io.Picture(data, axes)])
    expected = np.moveaxis(data, 0, -1) if axes == "SYX" else data.squeeze()
    np.testing.assert_array_equal(io.read(tmp_path / "a.png")[0].data, expected, strict=True)


def test_other_readers_find_each_fact_where_the_format_puts_it(tmp_path):
    data = np.random.default_rng(0).random((3, 2, 4, 6, 7), np.float32)
    picture = io.Picture(
        data,
        "TCZYX",
        (2.5, 1, 0.3, 0.1, 0.125),
        "micrometer",
        origin=(0, 0, 5, 500, 700),
        time_unit="second",
        channels=CHANNELS[:2],
    )
    for name in ("a.tif", "a.ome.tif", "a.zarr", "a.fits"):
        io.write(tmp_path / name, [picture])
    corner = WCS(fits.getheader(tmp_path / "a.fits")).wcs_pix2world([[8, 10, 1, 0, 0]], 0)
    assert corner[0, :3] == pytest.approx([701, 501, 5.3])
    pixels = assert_valid_ome_tiff(tmp_path / "a.ome.tif").images[0].pixels
    assert (pixels.time_increment, pixels.physical_size_z) == (2.5, 0.3)
    assert (pixels.planes[1].position_x, pixels.planes[1].position_z) == (700, 5.3)
    assert (pixels.channels[0].name, pixels.channels[0].color.as_rgb_tuple()) == (
        CHANNELS[0].name,
        (0, 0, 255),
    )
    ome = zarr.open_group(tmp_path / "a.zarr").attrs["ome"]
    assert ome["multiscales"][0]["datasets"][0]["coordinateTransformations"] == [
        {"type": "scale", "scale": [2.5, 1, 0.3, 0.1, 0.125]},
        {"type": "translation", "translation": [0, 0, 5, 500, 700]},
    ]
    assert [c["color"] for c in ome["omero"]["channels"]] == ["0000FF", "00FF00"]


def test_colours_are_stored_as_each_format_expects_with_a_flat_mask(tmp_path):
    rgb = np.random.default_rng(0).random((20, 4100, 3), np.float32)
    pictures = [io.Picture(rgb), io.Picture(rgb[..., 0] > 0.5, name="active set", labels=True)]
    for name in ("a.fits", "a.zarr", "a.ome.tif"):
        io.write(tmp_path / name, pictures)
        for read, written in zip(io.read(tmp_path / name), pictures, strict=True):
            np.testing.assert_array_equal(np.asarray(read.data), written.data)
    np.testing.assert_array_equal(fits.getdata(tmp_path / "a.fits")[1], rgb[..., 1])
    np.testing.assert_array_equal(zarr.open(tmp_path / "a.zarr")["0"][1], rgb[..., 1])
    np.testing.assert_array_equal(io.read(tmp_path / "a.zarr")[0].coarser[0], rgb[::2, ::2])
    assert_valid_zarr(tmp_path / "a.zarr")


def test_imagej_keeps_its_tables_names_and_times(tmp_path):
    tables = list(np.random.default_rng(0).integers(0, 256, (2, 3, 256), np.uint8))
    entries = {"axes": "TCYX", "finterval": 2, "tunit": "min", "LUTs": tables, "unit": "um"}
    entries |= {"Labels": ["DAPI", "GFP"] * 3, "yunit": "nm", "xorigin": -20}
    data = np.zeros((3, 2, 8, 8), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(10, 0.01), metadata=entries)
    (read,) = io.read(tmp_path / "a.tif")
    assert read.scale + read.origin == pytest.approx((120, 1, 0.1, 0.1, 0, 0, 0, 2))
    io.write(tmp_path / "b.tif", [read])
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        written = tiff.imagej_metadata
    assert (written["finterval"], written["Labels"]) == (120, entries["Labels"])
    np.testing.assert_array_equal(written["LUTs"], tables)


def make_plate(path, version):
    def describe(group, entries):
        group.attrs.update({"ome": {"version": "0.5", **entries}} if version == 3 else entries)

    root = zarr.open_group(path, mode="w", zarr_format=version)
    names = {"rows": [{"name": "A"}], "columns": [{"name": "2"}, {"name": "10"}], "name": "p"}
    describe(root, {"plate": names | {"wells": [{"path": "A/2"}, {"path": "A/10"}]}})
    axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [100, 100]}]}
    for number, well in enumerate(("A/2", "A/10")):
        describe(root.create_group(well), {"well": {"images": [{"path": "0"}, {"path": "1"}]}})
        for field in range(2):
            image = root[well].create_group(str(field))
            image["0"] = np.full((12, 12), 10.0 + 2 * number + field)
            describe(image, {"multiscales": [{"axes": axes, "datasets": [level]}]})


@pytest.mark.parametrize("version", [2, 3])
def test_a_plate_is_restored_as_a_plate(version, tmp_path, command):
    make_plate("plate.zarr", version)
    for _ in range(2):
        assert command("plate.zarr --psf gaussian:1 -o out --overwrite").status == 0
    images = {p.name: np.asarray(p.data).mean() for p in io.read("out/plate.zarr") if not p.labels}
    expected = {"A/2/0": 10, "A/2/1": 11, "A/10/0": 12, "A/10/1": 13}
    assert images == pytest.approx(expected, abs=0.1)
    refused = command("plate.zarr --psf gaussian:1 -o a.npy")
    assert "holds one image" in refused.said and "iterations" not in refused.said
    plate = assert_valid_zarr(tmp_path / "out/plate.zarr", "HCS")
    assert [len(well.members) for well in plate.well_groups] == [2, 2]


def test_several_images_make_a_series(tmp_path):
    pictures = [io.Picture(np.full((4, 5), i), name=f"chip {i}") for i in range(11)]
    for name in ("a.zarr", "a.fits", "a.ome.tif"):
        io.write(tmp_path / name, pictures)
        read = io.read(tmp_path / name)
        assert [int(p.data[0, 0]) for p in read if not p.auxiliary] == list(range(11))
    assert len(assert_valid_zarr(tmp_path / "a.zarr", "BioFormats2Raw").images) == 11


def test_a_microscopes_file_is_restored_to_ome_tiff_with_its_channels(command):
    pytest.importorskip("nd2")
    (source,) = io.read(data_file("vendor/example-multichannel.nd2"))
    assert command(f"{source.source.paths[0]} --psf gaussian:1 -o out").status == 0
    saved = io.read("out/example-multichannel.ome.tif")[0]
    assert saved.channels == source.channels and len(saved.channels) == 4
    assert saved.scale == pytest.approx((1, 0.323, 0.323), abs=0.001)


def test_a_stack_that_is_one_pixel_wide_comes_back(tmp_path):
    data = np.arange(36, dtype=np.uint8).reshape(4, 3, 3, 1)
    io.write(tmp_path / "a.tif", [io.Picture(data, "TCYX")])
    np.testing.assert_array_equal(io.read(tmp_path / "a.tif")[0].data, data, strict=True)
