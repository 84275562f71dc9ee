import numpy as np
import pytest
import tifffile
from astropy.io import fits

from napari_l1deblur import io, psf, restore
from napari_l1deblur.io.picture import Channel
from napari_l1deblur.widgets.pictures import picture_of
from tests.scenes import blobs, noisy

IMAGE = (1000 * noisy(blobs((30, 40)), 0.01) + 200).astype(np.float32)
STACK = np.stack([IMAGE] * 6).astype(np.uint16)
SKY = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-4, "CDELT2": 1e-4})


@pytest.fixture
def widget(with_gaussian):
    widget = with_gaussian("Bounded")
    widget.max_iter.value, widget.weight.value = 5, 0.01
    return widget


def save(viewer, path, *roles):
    viewer.layers.selection = {
        layer for layer in viewer.layers if "source_id" in layer.metadata or layer.name in roles
    }
    viewer.layers.save(str(path), selected=True, plugin="napari-l1deblur")
    return io.read(path)


@pytest.mark.parametrize("dtype", ["f4", "u2"])
def test_fits_from_naparis_own_reader_is_saved_upright_with_its_sky(
    viewer, widget, finish, tmp_path, dtype
):
    data, kernel = IMAGE.astype(dtype), psf.motion(4, 40)
    flags = np.zeros(IMAGE.shape, np.uint8)
    flags[3, 5:20] = 1
    hdus = [fits.PrimaryHDU(data, SKY), fits.ImageHDU(flags, name="DQ")]
    fits.HDUList(hdus).writeto(tmp_path / "a.fits")
    fits.writeto(tmp_path / "k.fits", kernel)
    (widget.image.value,) = viewer.open(tmp_path / "a.fits", plugin="napari")
    (widget.psf_layer.value,) = viewer.open(tmp_path / "k.fits", plugin="napari-l1deblur")
    finish(widget)
    expected = restore(data, kernel, widget.model(), mask=flags == 0).image
    restored, *_, quality = save(viewer, tmp_path / "b.fits")
    np.testing.assert_allclose(restored.data, expected, atol=1)
    assert restored.scale == pytest.approx((0.36, 0.36)) and "RA---TAN" in restored.header
    np.testing.assert_array_equal(quality.data, flags)
    widget.recipes.save(tmp_path / "r.json")
    for name in ("b.fits", "r.json"):
        np.testing.assert_allclose(io.read_recipe(tmp_path / name).psf, kernel, atol=1e-12)
    with pytest.raises(Exception, match="is an input"):
        save(viewer, tmp_path / "a.fits")
    viewer.layers.selection = {viewer.layers["a"]}
    viewer.layers.save(str(tmp_path / "c.fits"), selected=True, plugin="napari-l1deblur")
    np.testing.assert_array_equal(fits.getdata(tmp_path / "c.fits"), data)


@pytest.mark.parametrize("reader", ["napari", "napari-l1deblur"])
def test_a_hyperstack_keeps_all_that_its_file_says(viewer, widget, finish, tmp_path, reader):
    channels = (Channel("DAPI", "0000FF"), Channel("GFP", "00FF00"))
    facts = {"origin": (0, 0, 500, 700), "channels": channels}
    source = io.Picture(
        np.stack([STACK[:3]] * 2, 1), "ZCYX", (0.3, 1, 0.1, 0.1), "micrometer", **facts
    )
    io.write(tmp_path / "a.tif", [source])
    viewer.open(tmp_path / "a.tif", plugin=reader)
    widget.psf_depth.value = 1
    finish(widget)
    saved = save(viewer, tmp_path / "b.zarr")[0]
    assert widget.result.recipe.axes == (-4, -2, -1)
    assert (saved.axes, saved.channels, saved.unit) == ("ZCYX", channels, "micrometer")
    assert saved.scale + saved.origin == pytest.approx(source.scale + source.origin)


def test_typed_axes_and_sizes_belong_to_one_layer_and_reach_its_file(
    viewer, widget, finish, tmp_path
):
    other = viewer.add_image(STACK, name="other")
    widget.image.value = frames = viewer.add_image(STACK, axis_labels=list("tyx"))
    widget.psf_depth.value = 1
    with pytest.raises(AssertionError, match="axes are TYX.*axes field"):
        finish(widget)
    widget.axes.value = "ZCYX"
    with pytest.raises(AssertionError, match="name 4 axes"):
        finish(widget)
    widget.axes.value, widget.voxel_size.value = "zyx", "0,3 0.1, 0.1"
    widget.image.value = other
    assert (widget.axes.value, widget.voxel_size.value) == ("", "")
    widget.image.value = frames
    finish(widget)
    saved = save(viewer, tmp_path / "a.ome.tif")[0]
    assert saved.axes == "ZYX" and saved.pixel_size() == pytest.approx((0.3, 0.1, 0.1))


def test_what_is_typed_in_one_widget_shows_in_another_and_survives_it(viewer, widget, dock):
    layer, other = viewer.add_image(STACK), dock("Poisson")
    widget.axes.value = "time, y, x"
    assert other.axes.value == "TYX"
    other.voxel_size.value = "0.1 0.1"
    assert (widget.axes.value, widget.voxel_size.value) == ("TYX", "0.1 0.1")
    assert picture_of(layer).axes == "TYX"


def test_make_psf_asks_for_a_z_step_that_the_file_lacks(viewer, dock, finish, tmp_path):
    entries = {"axes": "ZYX", "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(10, 10), metadata=entries)
    viewer.open(tmp_path / "a.tif", plugin="napari-l1deblur")
    maker = dock("Make PSF")
    maker.method.value = "Confocal microscope"
    with pytest.raises(AssertionError, match="z step"):
        finish(maker)
    maker.z_step.value = 250
    finish(maker)
    assert save(viewer, tmp_path / "b.tif", "a")[0].scale == pytest.approx((0.25, 0.1, 0.1))
    maker.image.value = viewer.add_image(STACK)
    assert maker.z_step.value is None


def test_a_colour_result_and_its_masks_are_saved_in_every_format(viewer, widget, finish, tmp_path):
    viewer.add_image(np.dstack([IMAGE, IMAGE[::-1], IMAGE / 2]) / 1500, rgb=True)
    finish(widget)
    for name in ("a.fits", "a.ome.tif", "a.tif", "a.zarr"):
        image, *masks = save(viewer, tmp_path / name)
        np.testing.assert_array_equal(np.asarray(image.data), widget.result.image)
        assert image.axes == "YXS" and [mask.shape for mask in masks] == [IMAGE.shape] * 2


def test_the_science_layer_is_chosen_and_its_maps_are_used(viewer, dock, finish, tmp_path):
    errors = np.sqrt(IMAGE)
    hdus = [fits.PrimaryHDU(), fits.ImageHDU(IMAGE, name="SCI"), fits.ImageHDU(errors, name="ERR")]
    fits.HDUList(hdus).writeto(tmp_path / "a.fits")
    science, error_map = viewer.open(tmp_path / "a.fits", plugin="napari-l1deblur")
    widget = dock("Bounded")
    assert widget.image.value is science and not error_map.visible
    widget.max_iter.value, widget.psf_shape.value = 5, "Gaussian"
    finish(widget)
    given = {"variance": errors**2, "background": "estimate"}
    expected = restore(IMAGE, psf.gaussian(1.5), widget.model(), **given).image
    np.testing.assert_array_equal(widget.result.image, expected)
    scope = {}
    status, script = widget.message.notes.value, widget.recipes.copy()
    exec(script, scope)
    np.testing.assert_array_equal(scope["result"].image, expected)
    names = [picture.name for picture in save(viewer, tmp_path / "b.fits", error_map.name)]
    assert names.count("INPUT_ERR") == 1 and "variance is from ERR" in status


def test_planes_are_stacked_in_the_order_of_their_numbers(viewer, tmp_path):
    for number in range(11):
        tifffile.imwrite(tmp_path / f"z{number}.tif", np.full((8, 9), number, np.uint8))
    for paths in (sorted(tmp_path.iterdir()), [tmp_path]):
        (layer,) = viewer.open(paths, stack=len(paths) > 1, plugin="napari-l1deblur")
        assert layer.data[:, 0, 0].tolist() == list(range(11))


def test_a_noise_map_is_turned_like_its_image(viewer, widget, finish, tmp_path):
    variance = np.linspace(1, 900, len(IMAGE))[:, None] * np.ones(IMAGE.shape)
    fits.writeto(tmp_path / "a.fits", IMAGE)
    fits.writeto(tmp_path / "v.fits", variance)
    (widget.image.value,) = viewer.open(tmp_path / "a.fits", plugin="napari")  # Upside down.
    (widget.variance.value,) = viewer.open(tmp_path / "v.fits", plugin="napari-l1deblur")
    finish(widget)
    expected = restore(IMAGE[::-1], psf.gaussian(1.5), widget.model(), variance=variance[::-1])
    exec(widget.recipes.copy(), scope := {})
    for result in (widget.result, scope["result"]):
        np.testing.assert_allclose(result.image, expected.image, atol=0.01)
