"""The convergence plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import controls


class ConvergencePlot:
    """How far the objective lies above its last value. pyqtgraph loads when it is first shown."""

    def __init__(self, viewer: Any) -> None:
        self.viewer, self.box = viewer, controls.group(labels=False)
        self.objectives: Sequence[float] = ()
        self._plot: Any = None

    def draw(self, objectives: Sequence[float] | None = None) -> None:
        self.objectives = self.objectives if objectives is None else objectives
        if not self.box.native.isVisible():
            return
        import pyqtgraph
        from napari.utils.theme import get_theme

        if self._plot is None:
            self._plot = pyqtgraph.PlotWidget(enableMenu=False)
            self._plot.setFixedHeight(150)
            self._plot.setMouseEnabled(False, False)
            self._plot.hideButtons()
            self._plot.setLogMode(y=True)
            self.curve = self._plot.plot()
            self.box.native.layout().addWidget(self._plot)
        theme = get_theme(self.viewer.theme)
        self._plot.setBackground(theme.background.as_hex())
        for side, label in (("left", "objective − least"), ("bottom", "iteration")):
            axis = self._plot.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setLabel(label)
            axis.setPen(theme.text.as_hex())
            axis.setTextPen(theme.text.as_hex())
        values = np.array(self.objectives)
        excess = values - values.min(initial=np.inf)
        shown = np.flatnonzero(excess > 0)
        self.curve.setData(shown + 1, excess[shown], pen=pyqtgraph.mkPen("#2a93d5", width=2))
