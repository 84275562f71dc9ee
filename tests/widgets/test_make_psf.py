"""Make PSF with today's microscopes, and with a PSF that varies."""

import numpy as np
import pytest
from astropy.io import fits

from napari_l1deblur import io, psf
from napari_l1deblur.widgets.pictures import FILE
from tests.scenes import blobs
from tests.star_fields import smeared_field

VOXEL = (0.3, 0.1, 0.1)


def add_stack(viewer, optics):
    file = io.Picture(blobs((12, 20, 20)), "ZYX", VOXEL, "micrometer", optics=optics)
    return viewer.add_image(file.data, name="cells", metadata={FILE: file})


def test_a_psf_that_varies_is_mapped_used_and_saved_the_right_way_up(
    viewer, dock, finish, tmp_path
):
    fits.writeto(tmp_path / "sky.fits", smeared_field(size=260, count=130)[0][:170])
    (sky,) = viewer.open(tmp_path / "sky.fits", plugin="napari")  # Upside down.
    maker, deblur = dock("Make PSF"), dock("Bounded")
    maker.varying.value, deblur.max_iter.value = True, 2
    finish(maker)
    assert "elongation from 1.0" in maker.inspector.caption.value
    assert not maker.inspector.maps["across the field"].native.pixmap().isNull()
    finish(deblur)
    used = deblur.result.recipe.psf
    viewer.layers["sky PSF"].save(str(tmp_path / "psf.fits"), plugin="napari-l1deblur")
    stored = io.read_recipe(tmp_path / "psf.fits").psf
    np.testing.assert_allclose(stored.at((20, 30)), used.at((149, 30))[::-1], atol=1e-12)
    assert np.abs(stored.at((20, 30)) - used.at((20, 30))).max() > 0.02 * used.kernel.max()
    (deblur.psf_layer.value,) = viewer.open(tmp_path / "psf.fits", plugin="napari-l1deblur")
    finish(deblur)
    np.testing.assert_allclose(deblur.result.recipe.psf.kernels, used.kernels, atol=1e-12)


def test_a_psf_for_each_depth_goes_into_a_run_and_its_script(viewer, dock, finish):
    optics = psf.Optics("confocal", 1.3, 1.515, (0.52,), (0.488,), 1.0, n_sample=1.38)
    add_stack(viewer, optics)
    maker, deblur = dock("Make PSF"), dock("Bounded")
    maker.method.value, maker.each_depth.value = "Confocal microscope", True
    deblur.max_iter.value = 2
    finish(maker)
    assert "With depth" in maker.inspector.caption.value and viewer.dims.ndim == 3
    finish(deblur)
    (expected,) = psf.from_optics(optics, VOXEL, planes=12)
    np.testing.assert_allclose(deblur.result.recipe.psf.kernels, expected.kernels, atol=1e-12)
    exec(deblur.recipes.copy(), names := {})
    np.testing.assert_array_equal(names["result"].image, deblur.result.image)


def test_each_microscope_takes_its_own_fields(viewer, dock, finish):
    add_stack(viewer, psf.Optics(None, 1.0, 1.33, (0.6,), sheet_thickness=1.5, scan_angle=45))
    maker = dock("Make PSF")
    maker.method.value = "Two-photon microscope"
    maker.run()
    assert "infrared laser" in maker.status.value
    water = {"n_immersion": 1.33, "excitation": 0.55}
    for method, laser, expected in (
        ("Two-photon microscope", 920, psf.two_photon(1.0, 0.92, VOXEL)),
        ("Light sheet", 550, psf.light_sheet(1.0, 0.6, VOXEL, thickness=1.5, scan_angle=45)),
        ("Spinning disc", 550, psf.spinning_disc(1.0, 0.6, VOXEL, **water)),
        ("STED microscope", 550, psf.sted(1.0, 0.6, VOXEL, saturation=10, **water)),
    ):
        maker.method.value, maker.excitation.value = method, laser
        finish(maker)
        np.testing.assert_allclose(viewer.layers[-1].data, expected)


def test_a_scale_is_not_taken_for_micrometres_in_silence(viewer, dock, finish):
    layer = viewer.add_image(blobs((20, 20)), scale=(0.1, 0.1), units="arcsec")
    maker = dock("Make PSF")
    maker.method.value = "Widefield microscope"
    with pytest.raises(AssertionError, match="voxel size"):
        finish(maker)
    layer.units = "pixel"
    finish(maker)
    assert "taken to be in µm" in maker.status.value
