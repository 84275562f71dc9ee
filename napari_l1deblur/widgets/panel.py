"""What all the plugin's docked widgets share: an image menu, a worker, and a status line."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui import widgets as gui
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFrame, QScrollArea

from . import controls
from .layers import unwrapped
from .pictures import FILE
from .worker import Runner, Task

_EXPECTED = (ValueError, MemoryError, ArithmeticError, OSError)


class Panel(gui.Container):
    """Subclasses lay themselves out with :meth:`arrange`, and provide :meth:`_begin`."""

    def __init__(self, viewer: Any, action: str = "Run") -> None:
        super().__init__(labels=False)
        self.viewer, self.source = unwrapped(viewer), None
        self.image = controls.layer_combo(
            self.viewer, "Image", name="image", tooltip="The layer to work on."
        )
        self.run_button = controls.button(action, "Start. The viewer stays usable.", self.run)
        self.cancel_button = controls.button("Cancel", "End the run and add nothing.", self.cancel)
        self.progress = gui.ProgressBar(max=100, tooltip="How far the run has come.")
        self.status = controls.text()
        self.runner = Runner(self.native, self.fail, self._tick)
        self._deleted = deleted = list[bool]()
        self.native.destroyed.connect(lambda *_: deleted.append(True))
        self._pick_likely_image()
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self._on_layers)

    def arrange(
        self, settings: Sequence[Any], buttons: Sequence[Any], below: Sequence[Any] = ()
    ) -> None:
        """The panel scrolls if the dock is shorter than its contents."""
        actions = controls.row(self.run_button, *buttons, self.cancel_button)
        self.extend([*settings, actions, self.progress, self.status, *below])
        # The controls stay this container's, while Qt shows them inside a scroll area.
        inner, scroll, layout = QFrame(), QScrollArea(), self.native.layout()
        inner.setLayout(type(layout)())
        inner.layout().setContentsMargins(6, 4, 6, 4)
        for control in self:
            inner.layout().addWidget(control.native)
        inner.layout().addStretch()
        scroll.setWidget(inner)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroll.setMinimumSize(350, 280)
        layout.addWidget(scroll, 100)
        self.margins = (0, 0, 0, 0)
        self._show_running(False)

    @property
    def is_deleted(self) -> bool:
        """Whether Qt has destroyed the widget; the viewer's events may still reach it."""
        return bool(self._deleted)

    @property
    def running(self) -> bool:
        return self.runner.task is not None

    def run(self) -> None:
        """Start the work on a thread, and return at once."""
        self.cancel()
        self.attempt(self._begin)

    def _begin(self) -> None:
        raise NotImplementedError

    def cancel(self) -> None:
        if self.running:
            self.runner.cancel()
            self._show_running(False)
            self.say("Cancelled.")

    def attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except Exception as error:
            self.fail(error)

    def start(
        self, layer: Any, work: Callable[[Task], Any], finish: Callable[[Any], object]
    ) -> Task:
        def finished(result: Any) -> None:
            self._show_running(False)
            finish(result)

        task = self.runner.start(work, finished)
        self._show_running(True)
        self.source, self._was_docked = layer, self.native.parent() is not None
        self.say("Working…")
        return task

    def chosen_layer(self) -> Any:
        if self.image.value is None:
            raise ValueError("There is no image. Open one, or try File > Open Sample > L1 Deblur.")
        return self.image.value

    def say(self, message: str, *, error: bool = False) -> None:
        self.status.value = message
        self.status.native.setStyleSheet("color: #e8590c;" if error else "")

    def fail(self, error: Exception) -> None:
        self._show_running(self.running)
        kind = "" if isinstance(error, _EXPECTED) else f"{type(error).__name__}: "
        self.say(f"Error: {kind}{str(error) or 'There is not enough memory.'}", error=True)

    def _show_running(self, running: bool) -> None:
        self.progress.value = 0
        self.progress.visible = self.cancel_button.enabled = running
        self.run_button.enabled = not running
        self.source = self.source if running else None

    def _tick(self, task: Task) -> None:
        self.progress.value = int(100 * task.progress)
        if self._was_docked and self.native.parent() is None:  # Closed, and Cancel with it.
            self.cancel()

    def _on_layers(self, event: Any) -> None:
        if self.is_deleted:
            return
        if event.type == "removed" and event.value is self.source:
            self.cancel()
        self.reset_choices()
        self._on_layers_changed(event.value if event.type == "inserted" else None)

    def _on_layers_changed(self, added: Any) -> None:
        """Turn to the image that a new PSF is for, or to the first one worth restoring."""
        if added is None or added not in self.image.choices:
            return
        for layer in self.image.choices:
            if layer.name == added.metadata.get("psf_for") or (
                layer is added and not _is_derived(added) and _is_derived(self.image.value)
            ):
                self.image.value = layer

    def _pick_likely_image(self) -> None:
        """The selected layer, or else the top one; not a PSF or a result, given the choice."""
        candidates = [self.viewer.layers.selection.active, *self.image.choices[::-1]]
        for layer in candidates:
            if layer in self.image.choices and not _is_derived(layer):
                self.image.value = layer
                return


def _is_derived(layer: Any) -> bool:
    describes_another = getattr(layer.metadata.get(FILE), "auxiliary", False)
    return describes_another or bool({"psf_for", "source_id"} & set(layer.metadata))
