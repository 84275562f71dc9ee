"""What the canvas shows is the user's own result, and Show before its own source."""

import numpy as np
import pytest
from astropy.io import fits
from qtpy.QtCore import QPoint, Qt

from napari_l1deblur import io, psf, samples
from napari_l1deblur.widgets.files import read_layers
from napari_l1deblur.widgets.pictures import picture_of
from tests.scenes import blobs, blurred, data_file, noisy

PLUGIN = "napari-l1deblur"
IMAGE = (1000 * noisy(blurred(blobs((40, 48)), psf.gaussian(1.5)), 0.02) + 100).astype(np.float32)


def shown(layer, values):
    low, high = layer.contrast_limits
    return ((np.asarray(values) - low) / (high - low)).clip(0, 1) ** layer.gamma


def alike(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


def two_scenes(folder):
    """At two places on the stage. The first lies outside the range of the second's slider."""
    stacks = [np.stack([IMAGE] * 3), np.stack([IMAGE[::-1, ::-1]] * 4)]
    places = {"left": (0, 0, 0), "a/b": (40, 0, 900)}
    scenes = [
        io.Picture(stack, "ZYX", (1, 0.1, 0.1), "micrometer", name, origin=place)
        for stack, (name, place) in zip(stacks, places.items(), strict=True)
    ]
    io.write(folder / "a.ome.tif", scenes)
    return folder / "a.ome.tif"


def test_a_result_that_gathers_a_stacks_haze_is_not_burnt_out(viewer, quick, finish):
    truth, kernel = np.zeros((15, 40, 48)), psf.gaussian((2.5, 1.5, 1.5))
    truth[7, 10:30, 12:36] = 1000
    source = viewer.add_image(noisy(blurred(truth, kernel), 0.1), name="a")
    finish(quick)
    result = viewer.layers["a restored"]
    assert result.contrast_limits == source.contrast_limits
    quick.psf_depth.value, quick.max_iter.value = 2.5, 60
    finish(quick)
    assert result.data[7, 12:28, 14:34].mean() > 2.5 * source.data.max()
    for layer in (source, result):
        inside = shown(layer, layer.data[7, 10:30, 12:36])
        assert (inside == 1).mean() < 0.05 and inside.mean() > 0.4
    assert "its own contrast" in quick.message.notes.value
    (low, high), before = source.contrast_limits, np.ptp(result.contrast_limits)
    source.contrast_limits = chosen = [low, (low + high) / 2]
    assert np.ptp(result.contrast_limits) == pytest.approx(before / 2)
    finish(quick)
    assert source.contrast_limits == chosen  # The user's, for a result that is as bright.
    quick.psf_depth.value = None
    finish(quick)
    assert shown(result, result.data[7, 10:30, 12:36]).mean() > 0.4


@pytest.mark.parametrize("reader", [PLUGIN, "napari"])
def test_the_sky_and_the_cores_both_show_under_one_stretch(viewer, quick, finish, tmp_path, reader):
    sky = samples.stars().observed[:128, :128].astype(np.float32)
    fits.writeto(tmp_path / "a.fits", sky)
    (source,) = viewer.open(tmp_path / "a.fits", plugin=reader)
    opened = source.contrast_limits, source.gamma
    finish(quick)
    result = viewer.layers["a restored"]
    assert (result.contrast_limits, result.gamma) == (source.contrast_limits, source.gamma)
    assert 0.1 < shown(source, np.median(sky)) < 0.3 and (shown(source, sky) == 1).mean() < 0.001
    if reader == PLUGIN:
        assert opened == (source.contrast_limits, source.gamma)
        np.testing.assert_array_equal(source.data, sky)
    result.gamma = 0.7
    assert source.gamma == 0.7


def test_a_sky_image_that_stays_on_disk_gets_the_same_stretch(tmp_path, monkeypatch):
    fits.writeto(path := tmp_path / "a.fits", samples.stars().observed)
    ((_, loaded, _),) = read_layers(path)
    monkeypatch.setattr("napari_l1deblur.io.picture.LAZY_BYTES", 0)
    ((data, lazy, _),) = read_layers(path)
    assert not isinstance(data, np.ndarray) and lazy["gamma"] == loaded["gamma"] < 1
    assert lazy["contrast_limits"] == loaded["contrast_limits"]


def test_each_scene_is_shown_restored_and_saved_as_itself(viewer, quick, finish, canvas, tmp_path):
    first, second = viewer.open(two_scenes(tmp_path), plugin=PLUGIN)
    assert (first.visible, second.visible, quick.image.value) == (True, False, first)
    highlighted = viewer.window._qt_viewer.layers.selectedIndexes()
    assert [row.data() for row in highlighted] == [first.name]
    opened = canvas()
    quick.scene.value = 1
    assert (first.visible, second.visible, quick.image.value) == (False, True, second)
    picked = canvas()
    assert min(opened.std(), picked.std()) > 0.1 and alike(opened, picked) < 0.8
    viewer.dims.set_point(0, 20)  # Between the two.
    finish(quick)
    assert alike(canvas(), picked) > 0.9
    quick.blink.button.native.click()
    assert alike(canvas(), picked) > 0.99
    finish(quick, quick.saving.save)
    saved = io.read(tmp_path / "a-a_b-restored.ome.tif")[0]
    np.testing.assert_array_equal(saved.data, quick.result.image)

    viewer.layers.selection.active = first
    assert alike(canvas(), opened) > 0.99 and quick.scene.value == 0
    assert not (quick.blink.button.enabled or quick.saving.button.enabled)
    quick.scene.value = "all"
    finish(quick)
    assert alike(canvas(), opened) > 0.9 and quick.status.value.startswith("left: ")
    quick.blink.button.native.click()
    assert [layer for layer in viewer.layers if layer.visible] == [first]
    finish(quick, quick.saving.save)
    assert sum(not picture.labels for picture in io.read(tmp_path / "a-restored.ome.tif")) == 2


@pytest.mark.parametrize(
    "name", ["vendor/xyz__multiple_images.czi", "vendor/LeicaLASX_wavelength-sweep_example.lif"]
)
def test_the_last_scene_of_a_real_file_is_beside_its_own_source(
    viewer, with_gaussian, finish, canvas, name
):
    *_, last = viewer.open(path := data_file(name), plugin=PLUGIN)
    widget = with_gaussian("Bounded")
    widget.weight.value, widget.max_iter.value = 0.1, 1
    assert widget.image.value is viewer.layers[0] and viewer.layers.extent.units is not None
    widget.image.value = last
    finish(widget)
    after = canvas()
    widget.blink.button.native.click()
    assert [layer for layer in viewer.layers if layer.visible] == [last]
    assert after.std() > 0.02 and alike(after, canvas()) > 0.7
    assert picture_of(last).pixel_size() == pytest.approx(io.read(path)[-1].pixel_size())


def test_an_image_that_was_opened_later_hides_neither_before_nor_after(
    viewer, quick, finish, canvas
):
    first = viewer.add_image(IMAGE, name="a")
    own = canvas()
    finish(quick)
    other = viewer.add_image(IMAGE[::-1, ::-1], name="b")
    viewer.layers.selection.active = first
    finish(quick)
    assert alike(canvas(), own) > 0.9
    quick.blink.button.native.click()
    assert alike(canvas(), own) > 0.99
    quick.blink.button.native.click()
    assert other.visible


def test_the_key_works_with_a_profile_which_gives_widths_in_the_files_unit(
    viewer, quick, finish, until, qtbot
):
    star = np.pad(1000 * psf.gaussian(2, (41, 41)), 4) + 1
    viewer.add_image(star, name="a", scale=(0.2, 0.2), units="arcsec")
    finish(quick)
    assert "arcsec" in quick.status.value and "px" not in quick.status.value
    quick.profile.switch.native.click()
    until(lambda: "after: FWHM" in quick.profile.key.value)
    assert "before: FWHM 0.94" in quick.profile.key.value  # 2.355 x 2 pixels of 0.2 arcsec.
    assert quick.profile.plot.labels["bottom"] == "arcsec along the line"
    for name in ("a profile", "a active set"):
        viewer.layers.selection.active = viewer.layers[name]
        for is_shown in (False, True):
            qtbot.keyClick(viewer.window._qt_viewer.canvas.native, Qt.Key.Key_B)
            assert viewer.layers["a restored"].visible == is_shown


def test_a_click_beside_the_profile_does_not_take_its_handles_away(viewer, quick, qtbot):
    viewer.add_image(IMAGE, name="a")
    quick.profile.switch.native.click()
    line = viewer.layers["a profile"]
    qtbot.mouseClick(
        viewer.window._qt_viewer.canvas.native, Qt.MouseButton.LeftButton, pos=QPoint(3, 3)
    )
    qtbot.wait(300)
    assert line.get_value(line.data[0][-1]) == (0, 1)  # The shape, and the end that a drag moves.
