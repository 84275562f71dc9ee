import os
import shutil
import struct
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr

from napari_l1deblur import MixedNorm, io, psf, restore, restore_tiled
from napari_l1deblur.io import atomic
from tests.io.test_round_trips import make_plate

IMAGE = np.random.default_rng(0).poisson(100, (24, 24)).astype(np.uint16)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_workers_in_another_folder_read_and_write_the_users_files(command, tmp_path):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(1, **local) as cluster:
        os.mkdir("user")
        os.chdir("user")
        io.write("a.zarr", [io.Picture(IMAGE)])
        line = "a.zarr --psf gaussian:1 --tile 12 -o"
        assert command(f"{line} far.zarr --scheduler {cluster.scheduler_address}").status == 0
    assert command(f"{line} near.zarr").status == 0
    far, near = (np.asarray(io.read(name)[0].data) for name in ("far.zarr", "near.zarr"))
    assert far.mean() == pytest.approx(100, rel=0.02) and np.array_equal(far, near)


@pytest.mark.parametrize("name", ["a.zarr", "a.fits"])
def test_a_result_that_lacks_a_tile_is_not_published(name, tmp_path, monkeypatch):
    store = da.store

    def losing(*arguments, **options):
        store(*arguments, **options)
        next(tmp_path.glob(".*/0/c/1/1")).unlink()

    io.write(tmp_path / f"empty-{name}", [io.Picture(da.zeros((24, 24), chunks=12))])
    monkeypatch.setattr(da, "store", losing)
    with pytest.raises(io.FileError, match="3 of the result's 4 pieces"):
        io.write(tmp_path / name, [io.Picture(da.from_array(IMAGE, 12))])
    assert os.listdir(tmp_path) == [f"empty-{name}"]


def test_a_store_that_has_gone_is_not_read_as_zeros(tmp_path):
    io.write(tmp_path / "a.zarr", [io.Picture(IMAGE)])
    (read,) = io.read(tmp_path / "a.zarr")
    shutil.rmtree(tmp_path / "a.zarr")
    with pytest.raises(io.FileError, match="not there"):
        read.data.compute()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("plate.zarr/A/2/0 -o plate.zarr", "holds an input"),
        ("plate.zarr -o plate.zarr/A/out.zarr", "lies in an input"),
        ("a.tif -o plate.zarr", "did not write"),
        ("a.tif -o annotated.zarr", "did not write"),
        ("ours.zarr/0 -o ours.zarr", "holds an input"),
        ("a.tif -o hard.tif", "is an input"),
        ("ours.zarr -o link.zarr", "is an input"),
        ("a.tif --recipe result.fits -o result.fits", "is an input"),
    ],
)
def test_overwriting_spares_inputs_and_foreign_stores(line, cause, command):
    make_plate("plate.zarr", 3)
    tifffile.imwrite("a.tif", IMAGE)
    os.link("a.tif", "hard.tif")
    io.write("ours.zarr", [io.Picture(IMAGE)])
    os.symlink("ours.zarr", "link.zarr")
    shutil.copytree("ours.zarr", "annotated.zarr")
    zarr.open_group("annotated.zarr")["labels/nuclei/0"] = IMAGE
    assert command("a.tif --psf gaussian:1 -o result.fits").status == 0
    before = contents(".")
    ran = command(f"{line} --psf gaussian:1 --overwrite")
    assert ran.status == 1 and cause in ran.said and "iterations" not in ran.said
    assert contents(".") == before


@pytest.mark.parametrize("name", ["a.zarr", "a.fits", "a.tif", "a.npy"])
def test_a_script_may_save_a_file_again_but_not_a_result_over_its_input(name, tmp_path):
    io.write(tmp_path / name, [io.Picture(IMAGE)])
    io.write(tmp_path / name, io.read(tmp_path / name), overwrite=True)
    (read,) = io.read(tmp_path / name)
    result = restore(np.asarray(read.data), psf.gaussian(1), MixedNorm(weight=1, max_iter=2))
    with pytest.raises(FileExistsError, match="is an input"):
        io.write(tmp_path / name, io.result_pictures(result, read), overwrite=True)
    np.testing.assert_array_equal(np.asarray(io.read(tmp_path / name)[0].data), IMAGE)


@pytest.mark.parametrize("opened", [da.from_zarr, zarr.open, lambda path: io.read(path)[0].data])
def test_a_tiled_result_is_not_saved_over_the_store_that_it_reads(opened, tmp_path):
    io.write(tmp_path / "a.zarr", [io.Picture(IMAGE)])
    tiled = restore_tiled(opened(tmp_path / "a.zarr/0"), psf.gaussian(1), MixedNorm(weight=1))
    with pytest.raises(FileExistsError, match="holds an input"):
        tiled.save(tmp_path / "a.zarr", overwrite=True)


def test_a_tiled_picture_is_saved_with_its_metadata_and_not_over_its_file(tmp_path):
    source = tmp_path / "a.ome.tif"
    io.write(source, [io.Picture(IMAGE, "YX", (0.1, 0.2), "micrometer", origin=(5, 7))])
    model = MixedNorm(weight=1, max_iter=2)
    tiled = restore_tiled(io.read(source)[0], psf.gaussian(1), model, tile=12)
    tiled.save(tmp_path / "b.zarr")
    saved = io.read(tmp_path / "b.zarr")[0]
    assert (saved.scale, saved.origin, saved.unit) == ((0.1, 0.2), (5, 7), "micrometer")
    with pytest.raises(FileExistsError, match="is an input"):
        tiled.compute().save(source, overwrite=True)


def test_a_file_in_the_place_of_the_output_folder_is_named_before_the_work(command):
    io.write("a.tif", [io.Picture(IMAGE)])
    Path("out").write_text("notes")
    status, said = command("a.tif --psf gaussian:1 -o out")
    assert status == 1 and "out is a file" in said and "iterations" not in said


def test_only_this_hosts_dead_runs_are_cleaned_up(tmp_path):
    dead, alive = 2**22 + 1, os.getppid()
    owners = [f"{atomic._host()}-{dead}", f"{atomic._host()}-{alive}", f"0123456789-{dead}", dead]
    left = [tmp_path / f".a.npy.{owner}-1.partial" for owner in owners]
    for path in left:
        path.mkdir()
    io.write(tmp_path / "a.npy", [io.Picture(IMAGE)])
    assert [path.exists() for path in left] == [False, True, True, True]


def test_an_ome_tiff_needs_all_its_parts(tmp_path, command):
    parts = "".join(
        f'<TiffData FirstC="{i}" PlaneCount="1"><UUID FileName="c{i}.ome.tif">urn:uuid:{i}</UUID>'
        "</TiffData>"
        for i in range(2)
    )
    for i in range(2):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{i}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" '
            f'SizeX="24" SizeY="24" SizeC="2" SizeZ="1" SizeT="1">{parts}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"c{i}.ome.tif", IMAGE + i, description=xml, metadata=None)
    np.testing.assert_array_equal(io.read(tmp_path / "c0.ome.tif")[0].data, [IMAGE, IMAGE + 1])
    assert "1 restored" in command("c0.ome.tif c1.ome.tif --psf gaussian:1 -o out").said
    os.truncate(tmp_path / "c1.ome.tif", 900)
    with pytest.raises(io.FileError, match="truncated"):
        io.read(tmp_path / "c0.ome.tif")
    os.remove(tmp_path / "c1.ome.tif")
    with pytest.raises(io.FileError, match="missing, such as c1.ome.tif"):
        io.read(tmp_path / "c0.ome.tif")


def test_an_acquisition_that_was_cut_off_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", [IMAGE] * 2, metadata={"axes": "ZYX"})
    xml = tifffile.tiffcomment(tmp_path / "a.ome.tif")
    tifffile.tiffcomment(tmp_path / "a.ome.tif", xml.replace('SizeZ="2"', 'SizeZ="5"'))
    with pytest.raises(io.FileError, match="lacks 3 of the 5 planes"):
        io.read(tmp_path / "a.ome.tif")


@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((10**7, 10**7), (10**4, 10**4)),
        ((10**9, 16, 16), (10**5, 16, 16)),
        ((10**5, 10**5), (8, 8)),
        ((10**6, 10**6), (10**6, 10**6)),
        ((10**6, 10**6), (10**4, 10**4)),
    ],
)
def test_an_absurd_size_is_refused_against_a_limit(shape, chunks, command, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=10**11)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    zarr.create_array("a.zarr", shape=shape, chunks=chunks, dtype="f4")
    ran = command("a.zarr --psf gaussian:1 -o b.zarr")
    assert ran.status == 1 and "limit is" in ran.said


def test_a_script_is_refused_an_absurd_array_too():
    with pytest.raises(MemoryError, match="limit is"):
        restore_tiled(zarr.zeros((10**7, 10**7), chunks=1000), psf.gaussian(1))


def test_a_png_that_declares_too_much_is_refused(tmp_path):
    io.write(tmp_path / "a.png", [io.Picture(IMAGE)])
    raw = bytearray((tmp_path / "a.png").read_bytes())
    raw[16:24] = struct.pack(">II", 900_000, 900_000)
    raw[29:33] = struct.pack(">I", zlib.crc32(raw[12:29]))
    (tmp_path / "a.png").write_bytes(raw)
    with pytest.raises(io.FileError, match="claims"):
        io.read(tmp_path / "a.png")


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_a_piece_that_comes_after_a_failure_leaves_nothing(name, tmp_path):
    started, failed = threading.Event(), threading.Event()

    def piece(block_id=None):
        if block_id == (0, 0):
            started.wait(10)
            raise RuntimeError("cancelled")
        started.set()
        failed.wait(10)
        return np.ones((4, 4), np.float32)

    data = da.map_blocks(piece, chunks=((4, 4), (4,)), meta=np.empty((0, 0), np.float32))
    with ThreadPoolExecutor(2) as pool, dask.config.set(pool=pool):
        with pytest.raises(RuntimeError, match="cancelled"):
            io.write(tmp_path / name, [io.Picture(data)])
        failed.set()
    assert not list(tmp_path.iterdir())
