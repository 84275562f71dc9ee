"""The "Compare" widget: several models or solvers on one layer, side by side."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from magicgui import widgets as gui
from qtpy.QtWidgets import QStyledItemDelegate

from ..engine import memory, scores
from ..engine.footprint import bytes_in_one_piece
from ..engine.models import MODELS, MixedNorm, Model
from ..engine.models.fields import Spec, specs
from ..engine.report import recipe_of
from ..engine.result import Recipe
from ..engine.run import restore_job
from . import controls, layers
from .model_widget import BOUNDARY
from .panel import Panel
from .psf_picker import PSFPicker
from .request import Request
from .worker import Task

_ROLE = "compared"
_COLUMNS = ("s", "iter.", "% neg.", "% act.", "PSNR", "SSIM")


def _contenders() -> dict[str, Model]:
    found: dict[str, Model] = {}
    for kind in MODELS:
        solvers = specs(kind)["solver"].choices
        for solver in solvers:
            name = kind.__name__ if len(solvers) == 1 else f"{kind.__name__}: {solver}"
            if kind is not MixedNorm:
                found[name] = kind(solver=solver)
                continue
            found |= {"MixedNorm: TV": MixedNorm()}
            for short, fidelity in (("LMN", "l2"), ("LAD", "l1")):
                found[f"{short}: {solver}"] = MixedNorm(
                    solver=solver, fidelity=fidelity, prior="gradient"
                )
    return found


class Entry(NamedTuple):
    name: str
    image: Any
    figures: list[str]
    model: Any = None


class CompareWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Compare")
        self.psf, self._models = PSFPicker(self.viewer, self.image), _contenders()
        contenders = gui.Select(
            choices=list(self._models),
            value=["Auto", "Sparse: mnp", "MixedNorm: TV"],
            name="contenders",
            label="compare",
            tooltip="Ctrl-click to choose several.",
        )
        contenders.native.setFixedHeight(120)
        reference = controls.layer_combo(
            self.viewer,
            "Image",
            none="(none)",
            name="reference",
            tooltip="The true image, against which PSNR and SSIM are measured.",
        )
        degrade = gui.CheckBox(
            name="degrade",
            text="blur it and add noise first",
            tooltip="Take the layer as the truth, and make the data from it with the PSF.",
        )
        self._degradation = [
            controls.NumberEdit(
                Spec(float, 1.0, "Its sigma, as a share of the range.", low=0), "noise", "noise (%)"
            ),
            controls.NumberEdit(
                Spec(
                    float,
                    0.0,
                    "The share of pixels set to the least or greatest value.",
                    low=0,
                    high=100,
                ),
                "impulses",
                "salt, pepper (%)",
            ),
        ]
        self._shared = [
            controls.NumberEdit(
                Spec(
                    float, None, f"For every model that has {help}.", low=0, blank="each one's own"
                ),
                name,
            )
            for name, help in (("weight", "a weight"), ("tol", "a tolerance"), ("p", "a power p"))
        ]
        boundary = controls.control_for("boundary", BOUNDARY)
        main = [*self.psf.controls, contenders, reference, degrade, *self._degradation]
        for control in (*main, *self._shared, boundary):
            setattr(self, control.name, control)
        self.table = gui.Table(
            tooltip="Seconds, iterations, negative and active pixels, and quality."
        )
        self.table.read_only = True
        # magicgui's own delegate would pad every figure to four decimals.
        self.table.native.setItemDelegate(QStyledItemDelegate(self.table.native))
        self.table.native.setMinimumHeight(150)
        shared = controls.Fold(
            "Shared settings",
            "To repeat a paper's experiment.",
            [controls.group(boundary, *self._shared)],
        )
        self.arrange([controls.group(self.image, *main), shared], [], [self.table])
        self.table.visible = False
        degrade.changed.connect(self._show_degradation)
        self._show_degradation()
        self.psf.follow_image()
        self.psf.show()

    def _show_degradation(self) -> None:
        self.reference.visible = not self.degrade.value
        for control in self._degradation:
            control.visible = self.degrade.value

    def _chosen_models(self) -> dict[str, Model]:
        if not self.contenders.value:
            raise ValueError("Choose at least one model to compare.")
        shared = {c.name: value for c in self._shared if (value := c.checked()) is not None}
        models = {name: self._models[name] for name in self.contenders.value}
        return {
            # A noise bound's weight would replace its bound.
            name: replace(
                model,
                **{
                    k: v
                    for k, v in shared.items()
                    if k in specs(model) and (k != "weight" or model.knob == k)
                },
            )
            for name, model in models.items()
        }

    def _begin(self) -> None:
        like, models = self.chosen_layer(), self._chosen_models()
        recipe = Recipe(None, next(iter(models.values())), self.boundary.value)
        request = Request(layers.picture_of(like), recipe, self.psf.maker())
        damage = [c.checked() / 100 for c in self._degradation] if self.degrade.value else None
        reference = like if damage else self.reference.value
        truth = None if reference is None else layers.picture_of(reference).data
        if truth is not None and truth.shape != request.picture.data.shape:
            raise ValueError(
                f"The reference has shape {truth.shape}, unlike the image. They must match."
            )
        self.start(
            like,
            lambda task: _compared(task, request, models, truth, damage),
            lambda entries: self._show(like, entries),
        )

    def _show(self, like: Any, entries: list[Entry]) -> None:
        layers.remove_role(self.viewer, _ROLE)
        shown = [entry for entry in entries if entry.image is not None]
        height, width = 1.03 * np.ptp(like.extent.world, axis=0)[-2:]
        columns = int(np.ceil(np.sqrt(len(shown) + 1)))
        for place, entry in enumerate(shown, start=1):
            geometry = layers.geometry_of(like)
            geometry["affine"] = geometry["affine"].copy()
            geometry["affine"][-3:-1, -1] += place // columns * height, place % columns * width
            look = layers.look_of(like, entry.image)
            layer = layers.place(
                self.viewer, like, _ROLE, entry.image, {"model": entry.model}, look, True, geometry
            )
            layer.name = f"{like.name} {entry.name}"
        self.viewer.reset_view()
        self.table.value = {
            "data": [entry.figures for entry in entries],
            "index": [entry.name for entry in entries],
            "columns": _COLUMNS,
        }
        self.table.native.resizeColumnsToContents()
        self.table.visible = True
        order = ", ".join([like.name, *(entry.name for entry in shown)])
        failures = [
            f"{entry.name} failed: {entry.model}" for entry in entries if entry.image is None
        ]
        self.say(" ".join([f"In reading order: {order}.", *failures]))

    def _on_layers_changed(self, added: Any) -> None:
        super()._on_layers_changed(added)
        self.psf.follow_new(added)


def _compared(
    task: Task, request: Request, models: dict[str, Model], truth: Any, damage: list[float] | None
) -> list[Entry]:
    (job, _), entries = request.job(), []
    memory.refuse_if_too_large(bytes_in_one_piece(job), "Compare on a crop of the image.")
    truth = None if truth is None else np.asarray(truth, float)

    def quality(image: Any) -> list[str]:
        if truth is None:
            return ["", ""]
        return [f"{scores.psnr(image, truth):.2f}", f"{scores.ssim(job, image, truth):.3f}"]

    if damage is not None:
        data = scores.degraded(job, *damage)
        request = replace(
            request,
            picture=replace(request.picture, data=data),
            make_psf=lambda _: (recipe_of(job).psf, ""),
        )
        entries.append(Entry("degraded", data, [""] * 4 + quality(data)))
    for done, (name, model) in enumerate(models.items()):
        task.progress = done / len(models)
        try:
            own, _ = replace(request, recipe=replace(request.recipe, model=model)).job()
            started = time.perf_counter()
            result = restore_job(own, task.check)
        except (ValueError, ArithmeticError, MemoryError) as error:
            entries.append(Entry(name, None, [""] * len(_COLUMNS), str(error)))
            continue
        figures = [
            f"{time.perf_counter() - started:.2f}",
            str(result.iterations),
            f"{scores.percent(result.negative_mask):.1f}",
            f"{scores.percent(result.active_set):.1f}",
        ]
        entries.append(Entry(name, result.image, figures + quality(result.image), result.model))
    return entries
