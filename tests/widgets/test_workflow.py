"""From the opened file to the saved result, as a user goes."""

import threading

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QMenu

from napari_l1deblur import MixedNorm, io, psf, restore, samples
from napari_l1deblur.engine.operators.blurs.varying import Varying
from napari_l1deblur.widgets.panels.plot import BLUE, ORANGE
from napari_l1deblur.widgets.pictures import picture_of
from napari_l1deblur.widgets.psf_tools.psf_picker import add_psf
from tests.io.vendor.makers import write_dv
from tests.scenes import blobs, blurred, noisy, psnr

PLUGIN, AUTO, MIXED = "napari-l1deblur", "Deblur (automatic)", MixedNorm.title
KERNEL = psf.gaussian(1.5)
IMAGE = noisy(blurred(blobs((40, 48)), KERNEL), 0.02).astype(np.float32)


@pytest.fixture(scope="module")
def cell():
    sample = samples.cell()
    return sample.observed[60:188, 200:328], sample.truth[60:188, 200:328]


def two_channels(cell, folder):
    """As DeltaVision records a thin specimen: one plane, with its objective and wavelengths."""
    coarse = cell[0][::2, ::2].clip(0)  # About as sharp as these optics make it.
    pixels = np.stack([coarse, coarse[::-1] / 3])[None, None]
    return write_dv(folder / "a.dv", pixels, [(490, 525), (555, 632)])


def sky(cell, folder):
    header = fits.Header({"OBJECT": "a cluster"})
    fits.writeto(folder / "a.fits", samples.stars().observed[:160, :160], header)
    return folder / "a.fits"


def time_lapse(cell, folder):
    frames = np.stack([cell[0], cell[0][::-1], cell[0][:, ::-1]])
    tifffile.imwrite(folder / "a.tif", frames, imagej=True, metadata={"axes": "TYX"})
    return folder / "a.tif"


@pytest.mark.parametrize(
    ("make", "name", "origin"),
    [(sky, "fits", "stars"), (two_channels, "ome.tif", "PSF from"), (time_lapse, "tif", "blur")],
)
def test_five_clicks_lead_from_a_file_to_its_saved_result(
    viewer, qtbot, finish, cell, tmp_path, make, name, origin
):
    (source,) = io.read(path := make(cell, tmp_path))
    viewer.open(path, plugin=PLUGIN)
    menu = viewer.window.plugins_menu  # The first click.
    for title in ("L1 Deblur", AUTO):  # The second and the third.
        menu.aboutToShow.emit()
        action = next(action for action in menu.actions() if action.text().startswith(title))
        menu = action.menu() if isinstance(action.menu(), QMenu) else action.trigger()
    (widget,) = viewer.window.dock_widgets.values()
    finish(widget, lambda: qtbot.mouseClick(widget.run_button.native, Qt.MouseButton.LeftButton))
    finish(widget, widget.saving.button.native.click)

    saved = io.read(tmp_path / f"a-restored.{name}")[0]
    np.testing.assert_array_equal(saved.data, widget.result.image)
    assert (saved.axes, saved.unit, saved.channels) == (source.axes, source.unit, source.channels)
    assert ("a cluster" in saved.header) == (make is sky)
    assert saved.scale == pytest.approx(source.scale) and saved.recipe
    line, report = widget.status.value, widget.result.report
    assert origin in line and "FWHM" in line and "\n" not in line and len(line) < 120
    assert report.resolution_after < report.resolution_before
    if make is time_lapse:
        assert psnr(saved.data[0], cell[1]) > psnr(cell[0], cell[1]) + 2


def test_saving_replaces_nothing_and_asks_when_there_is_no_file(
    viewer, quick, finish, tmp_path, monkeypatch
):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE)
    viewer.open(tmp_path / "a.tif", plugin="napari")[0].name = "<b>a</b>"
    finish(quick)
    for button in (quick.saving.button, quick.saving.button, quick.saving.report_button):
        finish(quick, button.native.click)
    names = {"a.tif", "a-restored.tif", "a-restored-2.tif", "a-restored.html"}
    assert {path.name for path in tmp_path.iterdir()} == names
    assert "&lt;b&gt;a" in (tmp_path / "a-restored.html").read_text(encoding="utf-8")
    assert "→" in quick.status.value and "a-restored-2.tif" in quick.message.notes.value
    with pytest.raises(AssertionError, match="is an input"):
        finish(quick, lambda: quick.saving.save(tmp_path / "a.tif"))
    second, first = viewer.add_image(IMAGE * 2), viewer.layers[0]
    assert not quick.status.value and not quick.saving.button.enabled
    viewer.layers.selection.active = first
    assert "→" in quick.status.value and quick.saving.button.enabled
    viewer.layers.selection.active = second
    finish(quick)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "b.fits"), ""))
    finish(quick, quick.saving.button.native.click)
    np.testing.assert_array_equal(fits.getdata(tmp_path / "b.fits"), quick.result.image)


def test_save_as_offers_16_bits_and_keeps_the_place(viewer, quick, finish, tmp_path, monkeypatch):
    where = {"origin": (0, 5000, -700), "time_unit": "second"}
    series = io.Picture(np.stack([IMAGE] * 2), "TYX", (30, 0.1, 0.1), "micrometer", **where)
    io.write(tmp_path / "a.ome.tif", [series])
    (layer,) = viewer.open(tmp_path / "a.ome.tif", plugin=PLUGIN)
    assert tuple(layer.translate) == series.origin and str(layer.units[0]) == "second"
    finish(quick)
    np.testing.assert_allclose(viewer.layers.selection.active.extent.world, layer.extent.world)

    def choose_the_last_kind(parent, title, name, kinds):
        return name, kinds.split(";;")[-1]

    monkeypatch.setattr(QFileDialog, "getSaveFileName", choose_the_last_kind)
    finish(quick, quick.saving.buttons[1].native.click)
    saved = io.read(tmp_path / "a-restored.ome.tif")[0]
    assert (saved.data.dtype, saved.origin, saved.scale) == (np.uint16, series.origin, series.scale)
    step, offset, _ = saved.scaling
    np.testing.assert_allclose(offset + step * saved.data, quick.result.image, atol=step)
    assert saved.scaling.formula in quick.message.notes.value


def test_fits_that_napari_turned_over_is_saved_upright(viewer, quick, finish, tmp_path):
    fits.writeto(tmp_path / "a.fits", IMAGE)
    viewer.open(tmp_path / "a.fits", plugin="napari")
    quick.psf_shape.value, quick.psf_width.value, quick.psf_angle.value = "Motion", 4, 40
    finish(quick)
    finish(quick, quick.saving.save)
    saved = tmp_path / "a-restored.fits"
    np.testing.assert_array_equal(fits.getdata(saved), quick.result.image[::-1])
    np.testing.assert_allclose(io.read_recipe(saved).psf, psf.motion(4, -40), atol=1e-12)


def test_the_widget_follows_the_selection_until_an_image_is_picked(viewer, dock):
    first = viewer.add_image(IMAGE)
    widget = dock(AUTO)
    second = viewer.add_image(IMAGE)
    assert widget.image.value is second
    viewer.layers.selection.active = first
    viewer.add_image(IMAGE, name="bead_psf")
    viewer.add_image(1000 * psf.gaussian(1.5, (25, 25)), name="unnamed")
    assert widget.image.value is first
    widget.image.value = first
    third = viewer.add_image(IMAGE)
    first.name = "renamed"
    assert widget.image.value is first and not widget.follow.value
    viewer.layers.remove(first)
    assert widget.image.value is third and widget.follow.value
    widget.psf_layer.value = third
    assert widget.image.value is second


def test_a_psf_stays_chosen_and_its_loss_is_said(viewer, dock):
    widget = dock(AUTO)
    viewer.open_sample(PLUGIN, "kspace")
    beads = viewer.add_image(IMAGE, name="beads")
    assert widget.psf_layer.value is None
    kernel = add_psf(viewer, KERNEL, "measured", beads)
    cells = viewer.add_image(IMAGE, name="cells")
    kernel.name = "renamed"
    assert (widget.image.value, widget.psf_layer.value) == (cells, kernel)
    assert dock(MIXED).psf_layer.value is kernel
    widget.psf_layer.value = None
    assert widget.psf_shape.native.isVisibleTo(widget.native)
    widget.psf_layer.value = kernel
    viewer.layers.remove(kernel)
    assert "renamed is gone" in widget.warnings.value and "automatically" in widget.warnings.value
    assert widget.psf_shape.native.isVisibleTo(widget.native)


def test_split_channels_get_their_own_psfs_and_are_saved_as_one_image(
    viewer, dock, finish, cell, tmp_path
):
    from napari.layers.utils.stack_utils import stack_to_images

    (whole,) = viewer.open(two_channels(cell, tmp_path), plugin=PLUGIN)
    parts = stack_to_images(whole, 0)
    viewer.layers.remove(whole)
    viewer.layers.extend(parts)
    viewer.layers.selection = set(parts)
    assert [picture_of(part).optics.emission for part in parts] == [(0.525,), (0.632,)]
    widget = dock(MIXED)
    widget.weight.value, widget.max_iter.value = 1, 3
    finish(widget)
    assert len(viewer.layers) == 4 and widget.selection.layers == parts
    assert not parts[1].visible  # Its light would add to its result's.
    assert not np.array_equal(*(result.recipe.psf for result in widget.results))
    finish(widget, widget.saving.save)
    image, _, active = io.read(tmp_path / "a-restored.ome.tif")
    source = picture_of(whole)
    assert (image.axes, image.unit) == (source.axes, "micrometer")
    assert image.optics.emission == source.optics.emission and image.optics.deconvolved
    assert [each.name for each in image.channels] == [each.name for each in source.channels]
    np.testing.assert_array_equal(active.data, [result.active_set for result in widget.results])
    again = restore(source.data, **vars(io.read_recipe(tmp_path / "a-restored.ome.tif")))
    np.testing.assert_allclose(again.image, image.data, atol=1e-3)


def test_another_reader_s_layer_brings_its_optics(viewer):
    xml = """<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
    <Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.2"/></Instrument>
    <Image ID="Image:0"><InstrumentRef ID="Instrument:0"/><ObjectiveSettings ID="Objective:0"/>
    <Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="float" SizeX="48" SizeY="40" SizeZ="1"
    SizeC="2" SizeT="1"><Channel ID="Channel:0" Name="GFP" EmissionWavelength="510"/>
    <Channel ID="Channel:1" Name="RFP" EmissionWavelength="600"/><MetadataOnly/></Pixels>
    </Image></OME>"""
    named = viewer.add_image(IMAGE, name="0 :: a :: RFP", metadata={"ome": xml}, scale=(0.1, 0.1))
    assert picture_of(named).unit == "micrometer" and "no unit" in picture_of(named).notes[0]
    assert (picture_of(named).optics.na, picture_of(named).optics.emission) == (1.2, (0.6,))
    assert picture_of(viewer.add_image(IMAGE, metadata={"ome": xml})).optics is None


def test_a_folder_is_restored_and_its_failures_are_listed(quick, finish, until, tmp_path):
    for name in ("a", "a-restored", "c"):
        tifffile.imwrite(tmp_path / f"{name}.tif", IMAGE)
    for name in ("b.tif", "d.oib"):
        (tmp_path / name).write_text("no image")
    finish(quick, lambda: quick.batch.apply(tmp_path))
    assert "2 restored" in quick.status.value and "b.tif failed" in quick.warnings.value
    notes = quick.message.notes.value
    assert "d.oib was skipped" in notes and "a-restored.tif was skipped" in notes
    assert "d.oib,,not read" in (tmp_path / "restored/summary.csv").read_text("utf-8-sig")
    expected = restore(IMAGE, KERNEL, quick.model()).image
    np.testing.assert_array_equal(io.read(tmp_path / "restored/c.tif")[0].data, expected)
    quick.tol.value, quick.max_iter.value = 0, 10**7
    quick.batch.apply(tmp_path, tmp_path / "never")
    until(lambda: "File 1 of 3" in quick.status.value)
    thread = quick.runner.task.thread
    quick.cancel_button.native.click()
    until(lambda: not thread.is_alive())
    assert not list(tmp_path.glob("never/*"))


def test_typed_axes_join_the_planes_in_a_folder(quick, finish, tmp_path):
    for name in ("z1", "z1-restored", "z2", "z3"):
        tifffile.imwrite(tmp_path / f"{name}.tif", IMAGE)
    quick.axes.value = "ZYX"
    finish(quick, lambda: quick.batch.apply(tmp_path))
    (saved,) = (tmp_path / "restored").glob("*.tif")
    assert io.read(saved)[0].shape == (3, *IMAGE.shape)


def test_before_and_after_share_limits_a_key_and_a_profile(viewer, quick, finish, until, qtbot):
    dim = (1 + 6 * IMAGE.clip(0, 1)).astype(np.uint8)
    source = viewer.add_image(np.stack([dim, 20 * dim]), axis_labels=list("cyx"))
    viewer.dims.set_point(0, 0)
    finish(quick)
    result = viewer.layers.selection.active
    assert source.contrast_limits == result.contrast_limits and source.contrast_limits[1] < 12
    viewer.dims.set_point(0, 1)
    assert source.contrast_limits == result.contrast_limits and source.contrast_limits[1] > 80
    for shown in (False, True):
        qtbot.keyClick(quick.run_button.native, Qt.Key.Key_B)
        assert result.visible == shown and ("before" in quick.blink.button.text) == shown
    quick.profile.switch.native.click()
    viewer.layers[-1].data = [[[7, 3], [7, 30]]]
    curves = quick.profile.plot.curves
    until(lambda: curves and len(curves[BLUE].yData) == 28)
    np.testing.assert_allclose(curves[ORANGE].yData, source.data[1, 7, 3:31])
    np.testing.assert_allclose(curves[BLUE].yData, result.data[1, 7, 3:31], rtol=1e-6)
    quick.profile.switch.native.click()
    assert len(viewer.layers) == 4


def test_a_preview_of_a_stack_solves_a_slab_and_follows_panning(viewer, quick, until, monkeypatch):
    stack = noisy(blurred(blobs((30, 80, 400)), psf.gaussian((1, 1.5, 1.5))), 0.02)
    source = viewer.add_image(np.stack([stack, 2 * stack]), name="a", axis_labels=list("czyx"))
    solved, pose = [], MixedNorm.pose
    monkeypatch.setattr(
        MixedNorm, "pose", lambda self, seen, _: solved.append(seen.data.shape) or pose(self, seen)
    )
    viewer.dims.set_point(0, 1)
    quick.psf_depth.value, quick.preview.value = 1, True
    until(lambda: "a preview" in viewer.layers)
    first = viewer.layers["a preview"].data.size
    until(lambda: viewer.layers["a preview"].data.size > first)
    preview, camera = viewer.layers["a preview"], getattr(viewer, "scene", viewer).camera
    before = preview.data_to_world((0,) * 4)[-1]
    camera.center = np.add(camera.center, (0, 0, 30))
    until(lambda: preview.data_to_world((0,) * 4)[-1] > before + 20)
    assert len(solved) < 4 and max(map(np.prod, solved)) < stack.size / 2
    assert preview.bounding_box.visible and viewer.layers.selection.active is source
    _, z, _, x = map(int, preview.data_to_world((0,) * 4))
    whole = restore(source.data[1], psf.gaussian((1, 1.5, 1.5)), quick.model()).image
    assert np.abs(preview.data[0, 0] - whole[z, :, x : x + preview.data.shape[-1]]).mean() < 0.01


def test_a_psf_that_varies_serves_preview_script_and_compare(viewer, quick, dock, finish, until):
    varying = Varying([[psf.gaussian(s, (11, 11)) for s in (1, 2)]], [[0], [5, 40]], IMAGE.shape)
    add_psf(viewer, varying, "k", viewer.add_image(IMAGE, name="a"))
    expected = restore(IMAGE, varying, quick.model()).image
    quick.preview.value = True
    until(lambda: "a preview" in viewer.layers)
    np.testing.assert_allclose(viewer.layers["a preview"].data, expected, atol=1e-4)
    finish(quick)
    exec(quick.recipes.copy(), scope := {})
    np.testing.assert_allclose(scope["result"].image, expected, atol=1e-4)
    compare = dock("Compare")
    compare.contenders.value, compare.weight.value = ["MixedNorm: TV"], 0.01
    finish(compare)
    tile = viewer.layers["a Total variation"]
    expected = restore(IMAGE, varying, tile.metadata["model"]).image
    np.testing.assert_allclose(tile.data, expected, atol=1e-4)


def test_layers_with_channels_of_their_own_are_saved_one_by_one(viewer, quick, finish, tmp_path):
    unlike = np.stack([IMAGE, 1000 * IMAGE])
    viewer.layers.selection = {viewer.add_image(unlike), viewer.add_image(2 * unlike)}
    quick.weight.value = None
    finish(quick)
    finish(quick, lambda: quick.saving.save(tmp_path / "a.ome.tif"))
    saved = [picture.data for picture in io.read(tmp_path / "a.ome.tif") if not picture.labels]
    np.testing.assert_array_equal(saved, [result.image for result in quick.results])


def test_stop_and_cancel_are_offered_only_where_they_act(
    viewer, quick, finish, tmp_path, monkeypatch
):
    viewer.add_image(IMAGE, name="a")
    pressed, pose = threading.Event(), MixedNorm.pose
    monkeypatch.setattr(MixedNorm, "pose", lambda *given: pressed.wait() and pose(*given))
    finish(quick, lambda: (quick.sweep.start(), quick.stop_button.native.click(), pressed.set()))
    assert len(viewer.layers["a sweep"].data) == 1
    finish(quick)
    quick.saving.save(tmp_path / "a.tif")
    assert quick.running and not (quick.cancel_button.enabled or quick.stop_button.enabled)
    finish(quick, lambda: None)


def test_no_layer_of_an_earlier_run_goes_stale(viewer, quick, finish):
    first = viewer.add_image(IMAGE, name="a")
    quick.residual.value = True
    finish(quick)
    earlier = viewer.layers["a residual"].data
    viewer.layers.selection = {first, viewer.add_image(IMAGE, name="b")}
    quick.residual.value, quick.weight.value = False, 1
    finish(quick)
    assert viewer.layers["a active set"].metadata["model"].weight == 1
    assert viewer.layers["a residual"].data.std() > earlier.std()
    assert [layer.name for layer in viewer.layers if layer.name[0] == "b"] == ["b", "b restored"]


def test_a_result_without_a_residual_says_why(viewer, quick, dock, finish, monkeypatch):
    viewer.add_image(IMAGE, name="a")
    quick.residual.value = True
    finish(quick)
    assert "a residual" in viewer.layers and not quick.message.notes.value
    with monkeypatch.context() as patch:
        patch.setattr("napari_l1deblur.tiling.plan.needs_tiles", lambda job: True)
        finish(quick)
    assert "a residual" not in viewer.layers and "in tiles" in quick.message.notes.value
    viewer.open_sample(PLUGIN, "kspace")
    widget = dock(AUTO)
    widget.residual.value, widget.max_iter.value = True, 2
    finish(widget)
    assert "no residual, as k-space" in widget.message.notes.value


def test_a_psf_stays_tied_to_an_image_that_is_renamed(viewer, quick):
    sample, own = viewer.open_sample(PLUGIN, "kspace")
    sample.name = "renamed"
    viewer.layers.selection.active = first = viewer.add_image(IMAGE, name="a")
    viewer.layers.selection.active = sample
    assert quick.psf_layer.value is own
    second = viewer.add_image(IMAGE, name="b")
    for image in (first, second):
        add_psf(viewer, KERNEL, f"for {image.name}", image)
    first.name, second.name = "green", "a"
    viewer.layers.selection = {first, second}
    assert [quick.psf.in_words(image)[-5:] for image in (first, second)] == ["for a", "for b"]


def test_a_script_reads_the_other_layers_as_the_run_did(viewer, quick, finish, tmp_path):
    variance = np.linspace(1, 100, IMAGE.shape[1]) * np.ones(IMAGE.shape)
    painted = np.eye(*IMAGE.shape, dtype=np.uint8)
    fits.writeto(tmp_path / "k.fits", (1e4 * KERNEL).astype(np.uint16))  # napari misreads BZERO.
    quick.image.value = viewer.add_image(IMAGE)
    (quick.psf_layer.value,) = viewer.open(tmp_path / "k.fits", plugin="napari")
    quick.variance.value = viewer.add_image([variance, variance[::2, ::2]])
    quick.bad_pixels.value = viewer.add_labels([painted, painted[::2, ::2]])
    finish(quick)
    exec(quick.recipes.copy(), scope := {})
    np.testing.assert_array_equal(scope["result"].image, quick.result.image)


def test_an_image_that_is_left_as_it_is_comes_with_advice(viewer, dock, finish):
    viewer.add_image(np.random.default_rng(0).random((96, 96)))
    finish(widget := dock(AUTO))
    assert widget.status.value.startswith("Not sharpened")
    assert "choose a PSF" in widget.message.notes.value
