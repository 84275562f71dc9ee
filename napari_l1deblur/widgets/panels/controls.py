"""Small controls that several widgets share."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui import widgets as gui
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLabel, QSizePolicy

from ...engine.models.fields import Spec

# The roles of layers that only show work in progress.
PREVIEW, SWEEP, IN_PROGRESS = PASSING = "preview", "sweep", "in progress"
_LABELS = {
    "tol": "tolerance",
    "max_iter": "most iterations",
    "nonnegative": "non-negative",
    "resolution": "resolution (px)",
    "least_gain": "least improvement",  # Not the camera's gain, which stands above it.
    "add_residual": "add faint light back",  # "add the residual" gives a layer.
}


class NumberEdit(gui.LineEdit):
    """A number as text: a spin box would round 5e-8 to 0, and cannot be left empty."""

    assigned = Signal()  # By a script, even to the value that it had.

    def __init__(self, spec: Spec, name: str, label: str = "") -> None:
        self._spec, self._array = spec, None
        super().__init__(name=name, label=label or label_of(name), tooltip=spec.help)
        self.native.setPlaceholderText({"auto": "automatic"}.get(spec.blank, spec.blank))
        self.value = spec.default

    @property
    def value(self) -> Any:
        """The number, or the text itself if it is not a valid one."""
        try:
            return self.checked()
        except ValueError:
            return self.native.text()

    @value.setter
    def value(self, value: Any) -> None:
        self._array = value if getattr(value, "ndim", 0) else None
        text = "per pixel" if self._array is not None else "" if value is None else str(value)
        self.native.setText(text.removesuffix(".0"))
        self.native.setCursorPosition(0)
        self.assigned.emit()

    def checked(self) -> Any:
        text = self.native.text()
        return self._array if text == "per pixel" else self._spec.parsed(self.label, text)


def label_of(name: str) -> str:
    return _LABELS.get(name, name.replace("_", " ").replace("psf", "PSF"))


def control_for(name: str, spec: Spec) -> Any:
    options = {"name": name, "tooltip": spec.help}
    if spec.choices:
        choices = [("automatic", None)] * bool(spec.blank) + [(c, c) for c in spec.choices]
        return combo(choices=choices, label=label_of(name), **options)
    if spec.kind is bool:
        return gui.CheckBox(value=spec.default, text=label_of(name), **options)
    return NumberEdit(spec, name)


def value_of(control: Any) -> Any:
    return control.checked() if isinstance(control, NumberEdit) else control.value


class LayerMenu(gui.ComboBox):
    """It holds on to its layer through renaming, and tells a choice from a loss."""

    picked = Signal()  # By a user or a script, even if it is the layer that it had.
    lost = Signal(str)

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.native.activated.connect(lambda _: self.picked.emit())

    @property
    def value(self) -> Any:
        return self.get_value()

    @value.setter
    def value(self, layer: Any) -> None:
        self.offer(layer)
        self.picked.emit()

    def offer(self, layer: Any) -> None:
        """Set it on the widget's own account."""
        gui.ComboBox.value.fset(self, layer)

    def reset_choices(self, *_: Any) -> None:
        before = self.value
        with self.changed.blocked():
            super().reset_choices()
            if before in self.choices:
                self.offer(before)
        if self.value is not before:
            self.changed.emit(self.value)
            if before is not None:
                self.lost.emit(before.name)


def combo(kind: Any = gui.ComboBox, **options: Any) -> Any:
    """A menu that a long layer name cannot widen."""
    box = kind(**options)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    # magicgui keeps quiet about a change to None.
    box.native.currentIndexChanged.connect(lambda _: box.value is None and box.changed.emit(None))
    return box


def layer_combo(viewer: Any, kind: str, none: str = "", **options: Any) -> Any:
    """A menu of the viewer's layers of one kind; ``none`` names an entry for no layer."""

    def choices(_: Any) -> list[tuple[str, Any]]:
        layers = [layer for layer in viewer.layers if is_kind(layer, kind)]
        listed = [
            (layer.name, layer) for layer in layers if layer.metadata.get("role") not in PASSING
        ]
        return [(none, None)] * bool(none) + listed

    return combo(LayerMenu, choices=choices, **options)


def is_kind(layer: Any, kind: str) -> bool:
    import napari.layers

    return isinstance(layer, getattr(napari.layers, kind))


def button(text: str, tooltip: str, action: Callable[[], object]) -> Any:
    pushed = gui.PushButton(text=text, tooltip=tooltip)
    pushed.changed.connect(lambda *_: action())
    return pushed


def legend(swatches: Sequence[tuple[str, str]]) -> str:
    """Rich text, from each colour and its meaning."""
    mark = '<span style="white-space: nowrap;"><span style="color: {};">■</span> {}</span>'
    return "&nbsp; ".join(mark.format(*swatch) for swatch in swatches)


def text(value: str = "", *, rich: bool = False) -> Any:
    """Wrapping text. It is plain by default, so that a layer's name is never read as markup."""
    label = gui.Label(value=value)
    label.native.setTextFormat(Qt.TextFormat.RichText if rich else Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    policy = QSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    policy.setHeightForWidth(True)
    label.native.setSizePolicy(policy)
    return label


class _Group(gui.Container):
    def _unify_label_widths(self) -> None:
        """magicgui would undo the fixed width of the labels whenever one changes."""


def group(*controls: Any, **options: Any) -> Any:
    box = _Group(widgets=controls, **options)
    box.margins = (0, 0, 0, 0)
    box.native.layout().setSpacing(4)
    if box.labels:  # magicgui's own alignment does not survive napari's style sheet.
        for control in controls:
            for label in control.native.parent().children():
                if isinstance(label, QLabel):
                    label.setStyleSheet("min-width: 132px; max-width: 132px;")
    return box


def row(*controls: Any) -> Any:
    return group(*controls, layout="horizontal", labels=False)


class Fold(gui.Container):
    """Controls under a heading that opens and closes them."""

    def __init__(self, title: str, tooltip: str, contents: Sequence[Any]) -> None:
        self._title, self.body = title, group(*contents, labels=False)
        self._heading = button("", tooltip, lambda: self.open(not self.is_open))
        self._heading.native.setStyleSheet("text-align: left; background: transparent;")
        super().__init__(widgets=[self._heading, self.body], labels=False)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(2)
        self.open(False)

    def open(self, is_open: bool = True) -> None:
        self.is_open = self.body.visible = is_open
        self._heading.text = f"{'▾' if is_open else '▸'} {self._title}"
