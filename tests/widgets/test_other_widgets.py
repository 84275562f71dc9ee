import numpy as np
import pytest
from astropy.io import fits

from napari_l1deblur import io, psf, samples
from napari_l1deblur.widgets.pictures import FILE
from napari_l1deblur.widgets.psf_tools.psf_picker import add_psf
from tests.blurred_scenes import fibres, observe
from tests.scenes import blobs, noisy, psnr, stars


@pytest.mark.parametrize("name", ["stars", "stack", "photograph"])
def test_each_sample_is_restored_in_one_click(viewer, dock, finish, name):
    widget = dock("Deblur (automatic)")
    viewer.add_image(np.eye(9))
    image, kernel = viewer.open_sample("napari-l1deblur", name)
    assert (widget.image.value, widget.psf_layer.value) == (image, kernel)
    finish(widget)
    truth = getattr(samples, name)().truth
    assert psnr(widget.result.image, truth) > psnr(image.data, truth) + 4


def test_a_psf_from_the_stars_is_picked_up(viewer, dock, finish):
    sample = samples.stars()
    viewer.add_image(sample.observed, name="sky", scale=(0.2, 0.2), units="arcsec")
    deblur, maker = dock("Deblur (automatic)"), dock("Make PSF")
    finish(maker)
    made = viewer.layers["sky PSF"]
    assert deblur.psf_layer.value is made and tuple(made.scale) == (0.2, 0.2)
    assert "arcsec" in maker.status.value and psf.fwhm(made.data) == pytest.approx(
        (4.9, 4.9), rel=0.05
    )
    brightest = np.unravel_index(sample.observed[20:80, 20:-20].argmax(), (60, 344))
    maker.points.value = viewer.add_points([0.2 * (np.array(brightest) + 20)])
    finish(maker)
    assert psf.fwhm(deblur.psf_layer.value.data) == pytest.approx((4.9, 4.9), rel=0.1)


def test_psfs_from_the_optics_for_each_channel(viewer, dock, finish):
    stack = np.stack([blobs((8, 30, 30))] * 2)
    layer = viewer.add_image(stack, name="cells", axis_labels=list("czyx"))
    maker, deblur = dock("Make PSF"), dock("Bounded")
    maker.method.value, maker.wavelength.value = "Confocal microscope", "460, 600"
    with pytest.raises(AssertionError, match="voxel size"):
        finish(maker)
    layer.scale, layer.units = (1, 0.25, 0.08, 0.08), ("pixel", "um", "um", "um")
    finish(maker)
    deblur.max_iter.value = 2
    finish(deblur)
    blue, red = deblur.result.recipe.psf
    np.testing.assert_allclose(red, psf.confocal(1.4, 0.6, (0.25, 0.08, 0.08)), atol=1e-12)
    assert psf.fwhm(blue)[1] < 0.85 * psf.fwhm(red)[1]


def test_the_beads_used_are_marked_and_their_size_is_taken_out(viewer, dock, finish):
    places = np.array([(9.3, 20.2, 19.6), (10.0, 22.5, 60.1), (8.6, 58.0, 40.4)])
    stack = noisy(stars((20, 80, 80), places, [1e5] * 3, 1.8), 2)
    viewer.add_image(stack, name="beads", translate=(0, 50, 70))
    maker = dock("Make PSF")
    finish(maker)
    marks = viewer.layers["beads PSF sources"]
    world = np.array(sorted(marks.data_to_world(mark) for mark in marks.data))
    np.testing.assert_allclose(world, places[:, 1:] + (50, 70), atol=0.05)
    assert "3 sources" in maker.status.value and "4.2" in maker.inspector.caption.value
    assert all(not view.native.pixmap().isNull() for view in maker.inspector.views.values())
    maker.bead_diameter.value, maker.points.value = 200, marks
    with pytest.raises(AssertionError, match="voxel size"):
        finish(maker)
    maker.pixel_size.value = maker.z_step.value = 50
    viewer.dims.set_point(0, 0)
    finish(maker)
    # A ball 4 pixels across has a variance of 16 / 20.
    sharper = 2.355 * (1.8**2 - 0.8) ** 0.5
    assert psf.fwhm(viewer.layers[-1].data) == pytest.approx([sharper] * 3, rel=0.04)
    assert sum("sources" in layer.name for layer in viewer.layers) == 1


def test_a_psf_is_estimated_unless_the_image_shows_nothing(viewer, dock, finish):
    scene = fibres((160, 160), 15)
    layer = viewer.add_image(np.random.default_rng(0).normal(100, 5, scene.shape), name="cell")
    maker = dock("Make PSF")
    maker.method.value = "Estimated from the image"
    finish(maker)
    assert "no blur" in maker.status.value and len(viewer.layers) == 1
    layer.data = observe(scene, psf.airy(5), 2000)[1]
    finish(maker)
    assert psf.fwhm(viewer.layers["cell PSF"].data) == pytest.approx((4.2, 4.2), rel=0.15)
    assert "undersample" not in maker.inspector.caption.value


def test_a_large_psf_leaves_the_canvas_and_the_sliders_alone(viewer, dock, finish, tmp_path):
    scale = {"scale": (0.3, 0.2, 0.2), "units": ["um"] * 3, "translate": (3, 10, 10)}
    viewer.add_image(blobs((6, 20, 20)), name="thin", **scale)
    maker = dock("Make PSF")
    viewer.reset_view()
    before = viewer.dims.range, getattr(viewer, "scene", viewer).camera.center
    maker.method.value = "Widefield microscope"
    finish(maker)
    made = viewer.layers["thin PSF"]
    viewer.reset_view()
    assert min(np.subtract(made.data.shape, (6, 20, 20))) > 0
    np.testing.assert_allclose(viewer.dims.range, before[0])
    np.testing.assert_allclose(getattr(viewer, "scene", viewer).camera.center, before[1])
    assert "undersample it in z, y, x" in maker.inspector.caption.value
    made.save(str(tmp_path / "psf.ome.tif"), plugin="napari-l1deblur")
    np.testing.assert_allclose(io.read(tmp_path / "psf.ome.tif")[0].data, made.data)


def test_the_optics_of_a_file_fill_the_fields_and_give_the_psfs(viewer, dock, finish):
    maker = dock("Make PSF")
    optics = psf.Optics("widefield", 1.35, 1.515, (0.525, 0.632))
    file = io.Picture(
        blobs((2, 6, 30, 30)), "CZYX", (1, 0.3, 0.07, 0.07), "micrometer", optics=optics
    )
    viewer.add_image(file.data, metadata={FILE: file})
    assert maker.na.value == 1.35 and maker.wavelength.value == "525 632"
    maker.method.value = "From the optics in its file"
    finish(maker)
    green, red = map(psf.fwhm, viewer.layers[-1].data)
    assert red[-1] / green[-1] == pytest.approx(632 / 525, rel=0.05)
    maker.inspector.channel.value = 1
    assert f"{red[-1]:.3g} pixels" in maker.inspector.caption.value


def test_compare_degrades_and_shows_results_side_by_side(viewer, dock, finish):
    viewer.add_image(blobs((50, 60)), name="truth")
    widget = dock("Compare")
    widget.degrade.value, widget.impulses.value = True, 10
    widget.contenders.value = ["LMN: admm", "LAD: admm"]
    for _ in range(2):
        finish(widget)
    scores = dict(zip(widget.table.row_headers, map(float, widget.table["PSNR"]), strict=True))
    degraded, mixed, absolute = scores.values()
    assert absolute > max(degraded + 6, mixed)
    *tiles, names = viewer.layers
    assert absolute == pytest.approx(psnr(tiles[-1].data, blobs((50, 60))), abs=0.01)
    assert list(names.text.values)[::3] == ["truth", "Least abs. deviation,\nADMM"]
    corners = np.array([layer.extent.world[0] for layer in tiles])
    np.testing.assert_allclose(names.data - corners, [names.data[0]] * 4)
    apart = np.abs(corners[:, None] - corners).max(axis=-1)
    assert len(corners) == 4 and np.sort(apart, axis=1)[:, 1].min() >= 50


def test_compare_warns_of_a_psf_that_was_made_for_another_image(viewer, dock, finish):
    widget = dock("Compare")
    add_psf(viewer, psf.gaussian(1.5), "k", viewer.add_image(blobs((30, 30)), name="beads"))
    viewer.add_image(noisy(blobs((30, 36)), 0.02))
    widget.contenders.value = ["LMN: admm"]
    finish(widget)
    assert "made for beads" in widget.warnings.value


def test_compare_runs_all_eleven_of_landis_methods(viewer, dock, finish):
    viewer.add_image(blobs((50, 60)), name="truth")
    widget = dock("Compare")
    widget.degrade.value = True
    widget.contenders.value = [name for name in widget.contenders.choices if "Sparse" in name]
    finish(widget)
    degraded, *scores = map(float, widget.table["PSNR"])
    assert len(scores) == 11 and min(scores) > degraded + 1
    assert "Sparse (L1),\nOWL-QN" in widget.table.row_headers


@pytest.mark.parametrize("name", ["a.fits", "A.FITS", "a.Fit.gz", "a.FTS.GZ", "a.fits.fz"])
def test_napari_opens_and_saves_fits(viewer, dock, finish, tmp_path, name):
    header = fits.Header(
        {
            "CTYPE1": "RA---TAN",
            "CTYPE2": "DEC--TAN",
            "CDELT1": -1e-4,
            "CDELT2": 1e-4,
            "OBJECT": "M1",
        }
    )
    io.write(tmp_path / name, [io.Picture(blobs((30, 40)), header=header.tostring())])
    (layer,) = viewer.open(tmp_path / name, plugin="napari-l1deblur")
    assert tuple(layer.scale) == pytest.approx((0.36, 0.36))
    widget = dock("Bounded")
    finish(widget)
    viewer.layers.selection = set(viewer.layers[1:])
    viewer.layers.save(str(tmp_path / "out.fits"), selected=True, plugin="napari-l1deblur")
    with fits.open(tmp_path / "out.fits") as hdus:
        assert [hdu.name for hdu in hdus[-3:]] == ["NEGATIVE", "ACTIVE", "RECIPE"]
        image = hdus[int(name.endswith(".fz"))]  # An extension stays one.
        assert image.header["OBJECT"] == "M1" and hdus["ACTIVE"].header["CDELT2"] == 1e-4
        np.testing.assert_array_equal(image.data, widget.result.image)
    again, *masks = viewer.open(tmp_path / "out.fits", plugin="napari-l1deblur")
    assert again.metadata["model"] == widget.result.model and len(masks) == 2


@pytest.mark.parametrize("name", ["a.ome.tif", "a.zarr"])
def test_napari_keeps_axes_and_voxel_size(viewer, tmp_path, name):
    layer = viewer.add_image(
        blobs((2, 5, 20, 24)),
        scale=(1, 300, 80, 80),
        units=("pixel", "nm", "nm", "nm"),
        axis_labels=list("tzyx"),
    )
    viewer.layers.save(str(tmp_path / name), plugin="napari-l1deblur")
    (again,) = viewer.open(tmp_path / name, plugin="napari-l1deblur")
    np.testing.assert_array_equal(np.asarray(again.data), layer.data)
    assert tuple(again.scale) == pytest.approx((1, 0.3, 0.08, 0.08)) and again.axis_labels == tuple(
        "tzyx"
    )


def test_compare_goes_on_when_its_first_contender_refuses_the_data(viewer, dock, finish):
    viewer.open_sample("napari-l1deblur", "kspace")
    widget = dock("Compare")
    widget.contenders.value = ["Poisson: accelerated"]
    finish(widget)
    assert "Poisson, accelerated failed" in widget.warnings.value
