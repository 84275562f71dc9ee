"""The "Compare" widget: several models or solvers on one layer, side by side."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from magicgui import widgets as gui
from qtpy.QtWidgets import QHeaderView, QStyledItemDelegate

from ...engine import memory
from ...engine.models import MODELS, Auto, MixedNorm, Model
from ...engine.models.fields import Spec, specs
from ...engine.planning.footprint import bytes_in_one_piece
from ...engine.planning.recipe import Recipe
from ...engine.running import scores
from ...engine.running.assemble import recipe_of
from ...engine.running.run import restore_job
from ...reporting.wording import worded
from ..layers import result_layers
from ..layers.contrast import Contrast
from ..panels import controls
from ..panels.options import BOUNDARY
from ..panels.panel import Panel
from ..panels.worker import Task
from ..pictures import picture_of
from ..psf_tools.psf_picker import PSFPicker
from .settings import Settings

_ROLE = "compared"
_COLUMNS = ("time\n(s)", "itera-\ntions", "nega-\ntive %", "bound\n%", "PSNR", "SSIM")
_DEGRADED = "Degraded"
_MIXED = {"MixedNorm": "Total variation", "LMN": "Least mixed norm", "LAD": "Least abs. deviation"}
_SOLVERS = {
    "admm": "ADMM",
    "fista": "FISTA",
    "salsa": "SALSA",
    "gpsr": "GPSR",
    "sparsa": "SpaRSA",
    "cgist": "CGIST",
    "owlqn": "OWL-QN",
    "split-bregman": "split Bregman",
    "nesta": "NESTA",
    "mnp": "Newton projection",
    "mnp2": "Newton projection 2",
    "tmp": "two-metric projection",
    "fixed-gks": "fixed Krylov",
    "adaptive-gks": "adaptive Krylov",
    "reduced-newton": "reduced Newton",
    "interior-newton": "interior Newton",
    "irn": "reweighted norms",
    "richardson-lucy": "Richardson-Lucy",
}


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


def _in_words(name: str, model: Model) -> str:
    kind, _, solver = name.partition(": ")
    title = "Automatic" if isinstance(model, Auto) else _MIXED.get(kind, model.title)
    if solver in ("", "TV"):
        return title
    return f"{title}, {_SOLVERS.get(solver, solver.replace('-', ' '))}"


class Entry(NamedTuple):
    name: str
    image: Any
    figures: list[str]
    model: Any = None
    failure: str = ""


class CompareWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Compare")
        self.psf, self._models = PSFPicker(self.viewer, self.selection, self.warn), _contenders()
        contenders = gui.Select(
            choices=[(_in_words(name, model), name) for name, model in self._models.items()],
            value=["Auto", "Sparse: mnp", "MixedNorm: TV"],
            name="contenders",
            tooltip="What to compare. Ctrl-click to choose several.",
        )
        contenders.native.setFixedHeight(150)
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
        main = [*self.psf.controls, reference, degrade, *self._degradation]
        for control in (*main, contenders, *self._shared, boundary):
            setattr(self, control.name, control)
        self.table = gui.Table(
            tooltip="Seconds, iterations, pixels below the background and at a bound, and quality."
        )
        self.table.read_only = True
        # magicgui's own delegate would pad every figure to four decimals.
        self.table.native.setItemDelegate(QStyledItemDelegate(self.table.native))
        self.table.native.setMinimumHeight(210)
        heading = self.table.native.horizontalHeader()
        heading.setMinimumSectionSize(20)
        heading.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.native.setStyleSheet("QHeaderView::section, QTableView { font-size: 11px; }")
        shared = controls.Fold(
            "Shared settings",
            "To repeat a paper's experiment.",
            [controls.group(boundary, *self._shared)],
        )
        self.arrange(
            [controls.group(*self.selection.controls, *main), contenders, shared], [], [self.table]
        )
        self.table.visible = False
        degrade.changed.connect(self._show_degradation)
        self._show_degradation()
        self.selection.pass_over(reference)
        self.psf.show()

    def _show_degradation(self) -> None:
        if self.degrade.value:  # A sharp image has no blur to find.
            self.psf.insist_on_a_shape()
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
            _in_words(name, model): replace(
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
        recipe = Recipe(None, Auto(), self.boundary.value)  # It takes any data.
        settings = Settings(picture_of(like), recipe, self.psf.makers(like))
        damage = [c.checked() / 100 for c in self._degradation] if self.degrade.value else None
        reference = like if damage else self.reference.value
        truth = None if reference is None else picture_of(reference).data
        if truth is not None and truth.shape != settings.picture.data.shape:
            raise ValueError(
                f"The reference has shape {truth.shape}, unlike the image. They must match."
            )
        doubts = [] if damage else self.psf.doubts()  # Any PSF fits the data that it has blurred.
        self.start(
            [like],
            lambda task: _compared(task, settings, models, truth, damage),
            lambda done: self._show(like, doubts, *done),
        )

    def _show(self, like: Any, doubts: list[str], entries: list[Entry], notes: list[str]) -> None:
        with result_layers.selection_kept(self.viewer):
            self._lay_tiles(like, [entry for entry in entries if entry.image is not None])
        self.viewer.reset_view()
        known = [i for i in range(len(_COLUMNS)) if any(entry.figures[i] for entry in entries)]
        self.table.value = {
            "data": [[entry.figures[i] for i in known] for entry in entries],
            "index": [entry.name.replace(", ", ",\n") for entry in entries],
            "columns": [_COLUMNS[i] for i in known],
        }
        self.table.native.resizeRowsToContents()
        self.table.visible = True
        failures = [f"{e.name} failed: {e.failure}" for e in entries if e.image is None]
        self.say(" ".join(["The results lie beside the image.", *notes]).strip(), doubts + failures)

    def _lay_tiles(self, like: Any, entries: list[Entry]) -> None:
        """In rows after the source, each under its name."""
        result_layers.remove_role(self.viewer, _ROLE)
        (top, left), (bottom, right) = like.extent.world[:, -2:]
        step = np.multiply([bottom - top, right - left], [1.2, 1.03])
        columns = int(np.ceil(np.sqrt(len(entries) + 1)))
        shifts = np.array([divmod(i, columns) for i in range(len(entries) + 1)]) * step
        for shift, entry in zip(shifts[1:], entries, strict=True):
            geometry = result_layers.geometry_of(like)
            geometry["affine"] = geometry["affine"].copy()
            geometry["affine"][-3:-1, -1] += shift
            look = result_layers.look_of(like)
            layer = result_layers.place(
                self.viewer, like, _ROLE, entry.image, {"model": entry.model}, look, True, geometry
            )
            layer.name = f"{like.name} {entry.name}"
            Contrast.of(self.viewer, like).join(layer)
        names = [like.name, *(entry.name for entry in entries)]
        state = result_layers.overlay_of(like, _ROLE) | {"name": f"{like.name} names"}
        self.viewer.add_points(
            (shifts + (top - 0.08 * step[0], (left + right) / 2)) / state["scale"],
            features={"name": [name.replace(", ", ",\n") for name in names]},
            text={"string": "{name}", "color": "#2a93d5", "size": 9},
            face_color="transparent",
            border_color="transparent",
            **state,
        )

    def _on_layers_changed(self, added: Any) -> None:
        self.psf.follow_new(added)


def _compared(
    task: Task, settings: Settings, models: dict[str, Model], truth: Any, damage: list[float] | None
) -> tuple[list[Entry], list[str]]:
    job, entries = settings.job(), []
    settings = settings.with_psf(recipe_of(job).psf)
    jobs = [replace(job, models=(model,)) for model in models.values()]
    least = min(map(bytes_in_one_piece, jobs))
    memory.refuse_if_too_large(least, "Compare on a crop of the image.")
    truth = None if truth is None else np.asarray(truth, float)

    def quality(image: Any) -> list[str]:
        if truth is None:
            return ["", ""]
        return [f"{scores.psnr(image, truth):.2f}", f"{scores.ssim(job, image, truth):.3f}"]

    if damage is not None:
        data = scores.degraded(job, *damage)
        settings = replace(settings, picture=replace(settings.picture, data=data))
        entries.append(Entry(_DEGRADED, data, [""] * 4 + quality(data)))
    for done, (name, model) in enumerate(models.items()):
        task.progress, task.saying = done / len(models), f"{name}…"
        try:
            own = replace(settings, recipe=replace(settings.recipe, model=model)).job()
            started = time.perf_counter()
            result = restore_job(own, task.check)
        except (ValueError, ArithmeticError, MemoryError) as error:
            entries.append(Entry(name, None, [""] * len(_COLUMNS), failure=str(error)))
            continue
        figures = [
            f"{time.perf_counter() - started:.2f}",
            str(result.iterations),
            f"{scores.percent(result.negative_mask):.1f}",
            f"{scores.percent(result.active_set):.1f}",
        ]
        entries.append(Entry(name, result.image, figures + quality(result.image), result.model))
    return entries, [worded(*job.notes, *job.concerns)]
