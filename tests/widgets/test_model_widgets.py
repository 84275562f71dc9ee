import gc
import threading
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from qtpy.QtWidgets import QApplication, QMenu

from napari_l1deblur import MixedNorm, Poisson, Sparse, psf, restore
from napari_l1deblur.engine import memory
from napari_l1deblur.engine.models import MODELS
from napari_l1deblur.engine.models.fields import specs
from napari_l1deblur.engine.solvers import loop
from napari_l1deblur.widgets import add_result
from napari_l1deblur.widgets.panels.plot import BLUE
from napari_l1deblur.widgets.panels.scrolling import Scrolling
from tests.scenes import blobs, blurred, noisy

KERNEL = psf.gaussian(1.5)
IMAGE = noisy(blurred(blobs((48, 56)), KERNEL), 0.02).astype(np.float32)
ROLES = ("restored", "negative pixels", "active set")
TITLES = [model.title for model in MODELS]
MIXED = MixedNorm.title
ASKEW = {
    "scale": (2, 3),
    "translate": (5, -7),
    "rotate": 30,
    "shear": [0.2],
    "units": "um",
    "affine": [[1, 0.1, 4], [0, 1, 2], [0, 0, 1]],
}


def from_menu(viewer, menu, title):
    def actions(parent):
        parent.aboutToShow.emit()
        for action in parent.actions():
            yield action
            if isinstance(action.menu(), QMenu):
                yield from actions(action.menu())

    next(action for action in actions(menu) if action.text().startswith(title)).trigger()
    return next(w for name, w in viewer.window.dock_widgets.items() if name.startswith(title))


def assert_on_top(viewer, source):
    for role in ROLES:
        layer = viewer.layers[f"{source.name} {role}"]
        assert tuple(layer.level_shapes[0][: layer.ndim]) == tuple(
            source.level_shapes[0][: source.ndim]
        )
        for corner in np.eye(source.ndim + 1, source.ndim) * 20:
            np.testing.assert_allclose(
                layer.data_to_world(corner), source.data_to_world(corner), atol=1e-9
            )
        assert layer.units == source.units and layer.visible == (role == "restored")


def endless(viewer, with_gaussian, size=300):
    source = viewer.add_image(np.tile(IMAGE, (9, 9))[:size, :size], name="big")
    widget = with_gaussian(MIXED)
    widget.weight.value, widget.tol.value, widget.max_iter.value = 0.01, 0, 10**7
    return source, widget


def workers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("l1deblur")]


@pytest.mark.parametrize("opened_from", ["script", "menu"])
@pytest.mark.parametrize("kind", MODELS)
def test_three_layers_lie_on_an_askew_multiscale_source(
    viewer, with_gaussian, finish, kind, opened_from
):
    pyramid = viewer.add_image(
        [da.from_array(IMAGE, 20), IMAGE[::2, ::2]], name="<b>a</b>", colormap="magma", **ASKEW
    )
    menu = viewer.window.layers_menu
    widget = (
        with_gaussian(kind.title)
        if opened_from == "script"
        else from_menu(viewer, menu, kind.title)
    )
    widget.psf_shape.value = "Gaussian"
    finish(widget)
    assert_on_top(viewer, pyramid)
    restored = viewer.layers["<b>a</b> restored"]
    expected = restore(IMAGE, KERNEL, kind(), background=None if kind is Poisson else "estimate")
    np.testing.assert_array_equal(restored.data, expected.image)
    assert restored.colormap.name == "magma" and restored.metadata["model"] == expected.model
    assert "PSF from the shape Gaussian (FWHM 8.7 µm)" in widget.status.value
    assert f"{expected.iterations} iteration" in widget.details.value


@pytest.mark.parametrize("title", TITLES)
def test_three_layers_lie_on_a_stack_a_time_lapse_and_a_colour_image(
    viewer, with_gaussian, finish, title
):
    widget = with_gaussian(title)
    widget.max_iter.value = 3
    frames = np.stack([IMAGE[:24, :30]] * 5)
    rgb = (255 * frames[:3].transpose(1, 2, 0).clip(0, 1)).astype(np.uint8)
    for name, data, depth, axes in (
        ("stack", frames, 1, (-3, -2, -1)),
        ("lapse", frames, None, (-2, -1)),
        ("colour", rgb, None, (-3, -2)),
    ):
        source = viewer.add_image(
            data, name=name, rgb=name == "colour", scale=(2, 1, 1)[name == "colour" :]
        )
        widget.image.value, widget.psf_depth.value = source, depth
        finish(widget)
        assert_on_top(viewer, source)
        assert widget.result.recipe.axes == axes


def test_the_plugins_menu_lists_the_automatic_widget_first(viewer):
    from npe2 import PluginManager

    names = [
        w.display_name
        for w in PluginManager.instance().get_manifest("napari-l1deblur").contributions.widgets
    ]
    assert names[: len(TITLES)] == TITLES
    assert from_menu(viewer, viewer.window.plugins_menu, "Deblur (automatic)").image.value is None


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_every_widget_fits_the_dock_and_explains_its_fields(viewer, qtbot, theme):
    viewer.theme = theme
    viewer.add_image(IMAGE, name="a very long name " * 10)
    tools = ["Make PSF", "Compare", "Combine exposures"]
    for title, kind in zip([*TITLES, *tools], [*MODELS, None, None, None], strict=True):
        docked, widget = viewer.window.add_plugin_dock_widget("napari-l1deblur", title)
        if kind is not None:
            assert all(getattr(widget, name).tooltip for name in specs(kind))
            assert not widget.solver.native.isVisibleTo(widget.native)
            for fold in (widget.expert, widget.output, widget.convergence):
                fold.open()
            assert widget.solver.native.isVisibleTo(widget.native)
        qtbot.wait(20)
        for area in widget.native.findChildren(Scrolling):
            assert area.widget().minimumSizeHint().width() <= 380, title
        assert docked.minimumSizeHint().height() < 400
        viewer.window.remove_dock_widget(docked)


def test_a_second_run_updates_the_layers_unless_they_are_kept(viewer, with_gaussian, finish):
    viewer.add_image(IMAGE, name="a")
    widget = with_gaussian("Sparse (L1)")
    widget.psf_layer.value = viewer.add_image(KERNEL * 7, name="psf")
    finish(widget)
    first = viewer.layers["a restored"]
    widget.weight.native.setText("5e-8")
    finish(widget)
    assert len(viewer.layers) == 5 and first.metadata["model"].weight == 5e-8
    np.testing.assert_array_equal(first.data, widget.result.image)
    widget.keep.value = widget.residual.value = True
    finish(widget)
    assert len(viewer.layers) == 9 and viewer.layers["a residual"].data.std() < 0.03


def test_add_result_from_a_script(viewer):
    source = viewer.add_image(IMAGE, name="a", **ASKEW)
    add_result(viewer, restore(IMAGE, KERNEL, Sparse()), like=source)
    assert_on_top(viewer, source)
    with pytest.raises(ValueError, match="has shape"):
        add_result(viewer, restore(IMAGE[1:], KERNEL, Sparse()), like=source)


def test_a_psf_with_other_pixels_is_resampled_and_said_so(viewer, with_gaussian, finish):
    viewer.add_image(IMAGE, scale=(0.1, 0.1), units="um")
    widget = with_gaussian(MIXED)
    widget.psf_layer.value = viewer.add_image(psf.gaussian(3), scale=(50, 50), units="nm")
    finish(widget)
    assert "resampled" in widget.details.value
    assert psf.fwhm(widget.result.recipe.psf) == pytest.approx(psf.fwhm(KERNEL), rel=0.03)


@pytest.mark.parametrize("fault", ["no image", "weight", "psf", "nan", "solver"])
def test_an_error_is_a_sentence_and_adds_no_layer(viewer, with_gaussian, until, monkeypatch, fault):
    widget = with_gaussian("Sparse (L1)")
    if fault != "no image":
        viewer.add_image(IMAGE * (np.nan if fault == "nan" else 1), contrast_limits=(0, 1))
    if fault == "weight":
        widget.weight.value = "<i>lots"
    if fault == "psf":
        widget.psf_layer.value = viewer.add_image(np.zeros((3, 3)))
    if fault == "solver":
        widget.weight.value = 0.01
        monkeypatch.setattr(Sparse, "solve", lambda *_: iter([loop.Step(np.nan, 0, None)]))
    count = len(viewer.layers)
    widget.run()
    until(lambda: not widget.running)
    cause = {
        "no image": "no image",
        "weight": "<i>lots",
        "psf": "sums to zero",
        "nan": "NaN",
        "solver": "not finite",
    }
    assert cause[fault] in widget.status.value and len(viewer.layers) == count
    assert widget.run_button.enabled


def test_a_long_run_shows_its_progress_and_can_be_kept(viewer, with_gaussian, until, finish):
    _, widget = endless(viewer, with_gaussian)
    widget.convergence.open()
    widget.run()
    until(lambda: "big in progress" in viewer.layers and "left" in widget.status.value)
    assert "about" in widget.status.value
    assert len(widget.plot.curves[BLUE].getData()[0]) > 3
    finish(widget, widget.stop_button.native.click)
    assert [layer.name for layer in viewer.layers] == ["big", *(f"big {role}" for role in ROLES)]
    assert "stopped early" in widget.status.value


@pytest.mark.parametrize("ending", ["cancel", "delete layer", "close dock", "close viewer"])
def test_a_run_can_be_abandoned(viewer, with_gaussian, until, ending):
    source, widget = endless(viewer, with_gaussian)
    widget.run()
    until(lambda: "big in progress" in viewer.layers)
    {
        "cancel": widget.cancel_button.native.click,
        "delete layer": lambda: viewer.layers.remove(source),
        "close dock": lambda: viewer.window.remove_dock_widget(widget.native),
        "close viewer": viewer.close,
    }[ending]()
    until(lambda: not workers() and all(layer is source for layer in viewer.layers))


def test_many_runs_and_cancels_leave_no_thread_and_no_memory(viewer, with_gaussian, until, finish):
    _, widget = endless(viewer, with_gaussian, 96)

    def held_after(rounds):
        for _ in range(rounds):
            widget.max_iter.value = 10**7
            widget.run()
            until(lambda: widget.runner.task.objectives)
            widget.cancel()
            widget.max_iter.value = 2
            finish(widget)
        until(lambda: not workers())
        gc.collect()
        arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        return sum(
            trace.size for trace in tracemalloc.take_snapshot().filter_traces([arrays]).traces
        )

    finish(widget, lambda: (widget.run(), widget.stop()))
    tracemalloc.start()
    try:
        before, after = held_after(2), held_after(5)
    finally:
        tracemalloc.stop()
    assert after - before < 96 * 96 * 4 and len(viewer.layers) == 4


def test_two_widgets_run_at_once(viewer, with_gaussian, until):
    images = [np.tile(IMAGE, (10, 9)) * factor for factor in (1, 3)]
    widgets = [with_gaussian(MIXED), with_gaussian("Bounded")]
    for widget, image in zip(widgets, images, strict=True):
        widget.image.value = viewer.add_image(image)
        widget.max_iter.value = 20
    for widget in widgets:
        widget.run()
    until(lambda: not any(widget.running for widget in widgets))
    for widget, image in zip(widgets, images, strict=True):
        expected = restore(image, KERNEL, widget.model(), background="estimate")
        np.testing.assert_array_equal(widget.result.image, expected.image)


@pytest.mark.parametrize("free", [3e7, 8e6])
def test_an_oversized_layer_is_tiled_and_streamed_if_need_be(
    viewer, with_gaussian, finish, monkeypatch, tmp_path, free
):
    image = np.tile(IMAGE, (14, 12))
    source, widget = viewer.add_image(da.from_array(image, 200), name="a"), with_gaussian(MIXED)
    widget.weight.value, widget.max_iter.value, widget.folder.value = 0.01, 12, tmp_path
    expected = restore(image, KERNEL, widget.model()).image
    monkeypatch.setattr(memory, "available_bytes", lambda: free)
    finish(widget)
    assert_on_top(viewer, source)
    assert "tiles" in widget.details.value and bool(list(tmp_path.glob("*/restored.zarr"))) == (
        free < 1e7
    )
    np.testing.assert_allclose(np.asarray(viewer.layers["a restored"].data), expected, atol=0.03)


def test_preview_follows_the_settings_the_view_and_a_rectangle(viewer, with_gaussian, until):
    source = viewer.add_image(
        np.stack([np.tile(IMAGE, (6, 6))] * 3), name="a", scale=(1, 2, 2), translate=(0, 9, 4)
    )
    widget = with_gaussian(MIXED)
    getattr(viewer, "scene", viewer).camera.zoom *= 4
    widget.weight.value, widget.preview.value = 0.1, True
    until(lambda: "a preview" in viewer.layers)
    preview = viewer.layers["a preview"]
    assert preview.data.shape[0] == 1 and preview.data.size < source.data[0].size / 4
    for weight in (0.05, 0.02, 0.01):
        widget.weight.value = weight
    viewer.add_shapes([[29, 44], [109, 164]], shape_type="rectangle")
    until(lambda: preview.metadata["model"].weight == 0.01 and preview.data.shape == (1, 40, 60))
    np.testing.assert_allclose(preview.data_to_world((0, 0, 0)), source.data_to_world((1, 10, 20)))
    whole = restore(source.data[1], KERNEL, widget.model()).image
    assert np.abs(preview.data[0] - whole[10:50, 20:80]).mean() < 0.01
    widget.preview.value = False
    assert "a preview" not in viewer.layers


@pytest.mark.parametrize("title", ["Deblur (automatic)", MIXED, "Noise bound"])
def test_a_sweep_offers_values_to_adopt(viewer, with_gaussian, finish, title):
    viewer.add_image(IMAGE, name="a", **ASKEW)
    widget = with_gaussian(title)
    camera = getattr(viewer, "scene", viewer).camera
    zoom = camera.zoom = 0.8 * camera.zoom
    finish(widget, widget.sweep.start_button.native.click)
    swept = viewer.layers["a sweep"].data
    roughness = np.abs(np.diff(swept)).sum(axis=(1, 2))
    assert (np.diff(roughness) < 0).all()
    viewer.dims.set_point(0, 5)
    label = viewer.dims.axis_labels[0]
    widget.sweep.adopt_button.native.click()
    knob = widget.model_class.knob
    assert label == f"{knob} {getattr(widget.model(), knob):.3g}"
    assert camera.zoom == pytest.approx(zoom)
    widget.wait()
    np.testing.assert_allclose(viewer.layers["a restored"].data, swept[5], atol=1e-3)
    assert "a sweep" not in viewer.layers


@pytest.mark.parametrize("case", ["shape", "layer", "colour", "kspace"])
def test_the_copied_script_and_the_saved_recipe_repeat_the_run(
    viewer, with_gaussian, finish, tmp_path, case
):
    if case == "kspace":
        source, _ = viewer.open_sample("napari-l1deblur", "kspace")
    else:
        data = np.dstack([IMAGE, IMAGE**2, IMAGE[::-1]]) if case == "colour" else IMAGE
        source = viewer.add_image(data, name='it\'s "a"', rgb=case == "colour")
    widget = with_gaussian("Noise bound" if case == "kspace" else TITLES[0])
    if case == "layer":
        widget.psf_layer.value = viewer.add_image(psf.disc(2), name="disc")
        widget.bad_pixels.value = viewer.add_labels(np.eye(*IMAGE.shape, dtype=int))
    finish(widget)
    first, scope = widget.result.image, {}
    widget.recipes.copy()
    exec(QApplication.clipboard().text(), scope)
    np.testing.assert_array_equal(scope["result"].image, first)
    widget.recipes.save(tmp_path / "r.json")
    widget.psf_width.value, widget.boundary.value = 4, "zero"
    widget.recipes.load(tmp_path / "r.json")
    finish(widget)
    np.testing.assert_array_equal(viewer.layers[f"{source.name} restored"].data, first)


def test_bounded_offers_the_integer_range(viewer, with_gaussian):
    viewer.add_image(np.zeros((9, 9), np.uint8))
    widget = with_gaussian("Bounded")
    widget.range_button.native.click()
    assert (widget.model().lower, widget.model().upper) == (0, 255)


def test_presets_set_p_and_q(viewer, with_gaussian):
    widget = with_gaussian("Lp-Lq")
    widget.preset.value = "Hot or dead pixels"
    assert (widget.model().p, widget.model().q) == (0.8, 1)
    widget.q.value = 0.4
    assert widget.preset.value == "Your own p and q"


@pytest.mark.parametrize(("name", "power"), [("a ERR", 0.5), ("a WHT", -1), ("b", 1)])
def test_a_noise_layer_is_read_by_its_name_and_says_so(viewer, with_gaussian, finish, name, power):
    variance = np.linspace(1e-4, 1e-2, IMAGE.shape[1]) * np.ones(IMAGE.shape)
    source, kernel = viewer.add_image(IMAGE, name="a"), viewer.add_image(KERNEL, name="k")
    noise, widget = viewer.add_image(variance**power, name=name), with_gaussian(MIXED)
    widget.image.value, widget.psf_layer.value, widget.variance.value = source, kernel, noise
    finish(widget)
    expected = restore(IMAGE, KERNEL, MixedNorm(), variance=variance, background="estimate").image
    np.testing.assert_allclose(widget.result.image, expected, atol=1e-3)
    assert f"from {name}, taken as" in widget.message.notes.value
    exec(widget.recipes.copy(), scope := {})
    np.testing.assert_array_equal(scope["result"].image, widget.result.image)


def test_the_two_parts_are_added_on_request(viewer, with_gaussian, finish):
    viewer.add_image(IMAGE, name="a")
    widget = with_gaussian("Points + extended")
    widget.components.value = True
    finish(widget)
    parts = viewer.layers["a points"].data + viewer.layers["a extended"].data
    np.testing.assert_allclose(parts, viewer.layers["a restored"].data, atol=1e-6)


def test_the_two_parts_never_outlast_their_result(viewer, with_gaussian, quick, finish):
    viewer.add_image(IMAGE, name="a")
    widget = with_gaussian("Points + extended")
    widget.components.value = True
    finish(widget)
    widget.components.value, widget.weight.value = False, 30 * widget.result.model.weight
    finish(widget)
    parts = viewer.layers["a points"].data + viewer.layers["a extended"].data
    np.testing.assert_allclose(parts, viewer.layers["a restored"].data, atol=1e-6)
    finish(quick)
    assert [layer.name for layer in viewer.layers] == ["a", *(f"a {role}" for role in ROLES)]


def test_what_a_run_leaves_lazy_can_still_be_computed(with_gaussian, finish):
    """As the two parts of a streamed result are, whose tiles report to the task."""
    widget, results = with_gaussian(MIXED), []

    def work(task):
        return da.ones(3).map_blocks(lambda tile: task.check() or tile, dtype=float)

    finish(widget, lambda: widget.start([], work, results.append))
    assert results[0].sum().compute() == 3
