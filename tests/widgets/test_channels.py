"""Channels as coloured layers."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest

from napari_l1deblur import io, psf, restore
from napari_l1deblur.io.picture import Channel
from napari_l1deblur.widgets.pictures import FILE, picture_of
from napari_l1deblur.widgets.psf_tools.psf_picker import add_psf
from tests.scenes import blobs, blurred, noisy

PLUGIN = "napari-l1deblur"
IMAGE = (1000 * noisy(blurred(blobs((30, 36)), psf.gaussian(1.5)), 0.02) + 100).astype(np.float32)
SCENE = io.Picture(
    np.stack([[IMAGE, IMAGE[::-1]]] * 3),
    "ZCYX",
    (0.3, 1, 0.1, 0.1),
    "micrometer",
    origin=(2, 0, 50, 70),
    channels=(Channel("DAPI", "0000FF"), Channel("<b>GFP", "00FF00")),
    optics=psf.Optics("widefield", 1.4, 1.515, (0.46, 0.52)),
)


def opened(viewer, path, *scenes):
    io.write(path, list(scenes or [SCENE]))
    return viewer.open(path, plugin=PLUGIN)


def test_channels_are_split_restored_in_one_run_and_saved_as_they_came(
    viewer, quick, finish, canvas, tmp_path
):
    opened(viewer, tmp_path / "a.tif")
    assert quick.splitter.button.native.isVisibleTo(quick.native)
    quick.splitter.button.native.click()
    blue, green = viewer.layers
    assert (blue.name, green.name) == ("a DAPI", "a <b>GFP") and viewer.dims.ndim == 3
    assert viewer.layers.selection == {blue, green} and quick.split_channels() == [blue, green]
    assert not quick.splitter.button.native.isVisibleTo(quick.native)
    assert picture_of(green).optics.emission == (0.52,)
    viewer.layers.selection.active = green
    quick.channel_knobs.of(green).value = 50
    finish(quick)
    assert [result.model.weight for result in quick.results] == [0.01, 50]
    for source, colour in ((blue, (0, 0, 1)), (green, (0, 1, 0))):
        result = viewer.layers[f"{source.name} restored"]
        assert result.blending == "additive" and tuple(result.colormap.colors[-1][:3]) == colour
    red, *others = canvas().mean(axis=(0, 1))
    assert red < 0.01 and min(others) > 0.05
    viewer.layers.move(0, 2)
    finish(quick, quick.saving.save)
    saved, source = io.read(tmp_path / "a-restored.tif")[0], io.read(tmp_path / "a.tif")[0]
    np.testing.assert_array_equal(saved.data, np.stack([x.image for x in quick.results], 1))
    assert (saved.axes, saved.channels) == ("ZCYX", source.channels)
    assert saved.scale + saved.origin == pytest.approx(source.scale + source.origin)
    again = restore(SCENE.data, **vars(io.read_recipe(tmp_path / "a-restored.tif")))
    np.testing.assert_allclose(again.image, saved.data, atol=0.1)

    quick.weight.value = 0.02
    quick.recipes.load(tmp_path / "a-restored.tif")
    finish(quick)
    assert sorted(result.model.weight for result in quick.results) == [0.01, 50]
    quick.image.value = blue
    finish(quick, quick.saving.save)
    assert io.read(tmp_path / "a-DAPI-restored.tif")[0].axes == "ZYX"


def test_each_scene_joins_its_own_channels_and_a_folder_gets_their_weights(
    viewer, quick, finish, tmp_path
):
    scenes = [replace(SCENE, name=name, data=k * SCENE.data) for k, name in ((1, "p"), (2, "q"))]
    opened(viewer, tmp_path / "a.ome.tif", *scenes)
    quick.split_channels()
    assert viewer.layers.extent.units is not None  # Or napari would warn at every step.
    quick.scene.value = "all"
    parts = quick.split_channels()
    assert [part.visible for part in parts] == [True, True, False, False]
    finish(quick)
    finish(quick, lambda: quick.saving.save(tmp_path / "out" / "b.ome.tif"))
    saved = [picture for picture in io.read(tmp_path / "out" / "b.ome.tif") if not picture.labels]
    assert [(picture.name, picture.data.size) for picture in saved] == [
        (name, SCENE.data.size) for name in ("a p", "a q")
    ]
    assert all(picture.pixel_size() == pytest.approx((0.3, 0.1, 0.1)) for picture in saved)
    assert saved[1].data.mean() == pytest.approx(2 * saved[0].data.mean(), rel=0.01)
    quick.scene.value = 1
    quick.channel_knobs.of(parts[3]).value = 50
    finish(quick, lambda: quick.batch.apply(tmp_path))
    models = io.read_recipe(tmp_path / "restored" / "a.ome.tif").model.models
    assert [model.weight for model in models] == [0.01, 50]


def test_the_tick_is_remembered_and_the_reader_still_gives_one_layer(viewer, dock, until, tmp_path):
    first = dock("Bounded")
    first.splitter.always.value = True
    viewer.window.remove_dock_widget(first.native)
    assert len(opened(viewer, tmp_path / "a.tif")) == 1
    assert dock("Bounded").splitter.always.value
    until(lambda: len(viewer.layers) == 2)
    opened(viewer, tmp_path / "b.tif")
    until(lambda: [layer.name for layer in viewer.layers.selection].count("b DAPI"))
    assert len(viewer.layers) == 4


def test_any_layer_can_be_split_and_keeps_its_place_and_its_psfs(viewer, quick, finish):
    plain = viewer.add_image(IMAGE)
    with pytest.raises(ValueError, match="no channels to split"):
        quick.split_channels()
    viewer.layers.remove(plain)
    data = SCENE.data[0]
    place = {"scale": (1, 2, 3), "translate": (0, 5, -7), "rotate": 30}
    whole = viewer.add_image([da.from_array(data), data[:, ::2, ::2]], name="a", **place)
    quick.axes.value = "channel, y, x"
    kernels = [psf.gaussian(sigma, (13, 13)) for sigma in (1, 2)]
    add_psf(viewer, kernels, "k", whole)
    corner = whole.data_to_world((0, 20, 30))[1:]
    parts = quick.split_channels()
    assert [part.name for part in parts] == ["a channel 1", "a channel 2"] and parts[1].multiscale
    assert parts[1].data_to_world((20, 30)) == pytest.approx(corner)
    assert parts[0].colormap.name != parts[1].colormap.name
    finish(quick)
    np.testing.assert_allclose([x.recipe.psf for x in quick.results], kernels, atol=1e-9)
    assert "made for" not in quick.warnings.value


def test_the_slider_leaves_a_channel_that_was_left_as_it_is(viewer, quick, finish):
    layer = viewer.add_image(SCENE.data[0], axis_labels=list("cyx"))
    add_psf(viewer, [np.ones((1, 1)), psf.gaussian(1.5)], "k", layer)
    viewer.dims.set_point(0, 0)
    finish(quick)
    assert viewer.dims.point[0] == 1


def test_transmitted_light_has_no_two_parts(viewer, dock, finish):
    optics = psf.Optics("widefield", 1.4, 1.515, (0.46, 0.52), transmitted=(True, False))
    scene = replace(SCENE, optics=optics)
    viewer.add_image(scene.data, name="a", axis_labels=list("zcyx"), metadata={FILE: scene})
    widget = dock("Points + extended")
    widget.components.value, widget.max_iter.value = True, 3
    widget.split_channels()
    finish(widget)
    assert [x.name for x in viewer.layers if x.name.endswith("points")] == ["a <b>GFP points"]


@pytest.fixture
def deep_psfs(viewer, quick, finish, tmp_path):
    """After a run on two channels, each with its own weight and 3D PSF."""
    (whole,) = opened(viewer, tmp_path / "a.tif")
    kernels = [psf.gaussian((0.6, sigma, sigma), (3, 9, 9)) for sigma in (1, 1.5)]
    add_psf(viewer, kernels, "k", whole)
    quick.channel_knobs.of(quick.split_channels()[1]).value = 50
    finish(quick)
    finish(quick, quick.saving.save)
    return kernels


def test_the_recipe_of_joined_stacks_repeats_them(deep_psfs, tmp_path):
    saved = tmp_path / "a-restored.tif"
    again = restore(SCENE.data, **vars(io.read_recipe(saved)))
    np.testing.assert_allclose(again.image, io.read(saved)[0].data, atol=0.1)


def test_a_loaded_recipes_psf_serves_every_selected_channel(
    deep_psfs, viewer, quick, finish, tmp_path
):
    viewer.layers.remove("k")
    quick.recipes.load(tmp_path / "a-restored.tif")
    finish(quick)
    assert quick.status.value.count("PSF from the layer recipe PSF") == 2
    np.testing.assert_allclose([x.recipe.psf for x in quick.results], deep_psfs, atol=1e-7)


def test_save_recipe_holds_every_channel(deep_psfs, quick, tmp_path):
    quick.recipes.save(tmp_path / "r.json")
    recipe = io.read_recipe(tmp_path / "r.json")
    np.testing.assert_allclose(recipe.psf, deep_psfs, atol=1e-7)
    assert [model.weight for model in recipe.model.models] == [0.01, 50]
