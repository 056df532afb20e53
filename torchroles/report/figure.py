"""What all plots share. Importing this imports matplotlib, so the plots do it when called."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from torchroles.report.palette import FAINT, INK, MUTED


class Plot(Figure):
    """A figure that leaves pyplot's state alone, and still shows in a notebook."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__((width, height), layout="constrained", facecolor="white")
        FigureCanvasAgg(self)

    def panel(self, title: str = "", *position: Any) -> Axes:
        """New axes with a light frame."""
        axes = self.add_subplot(*position)
        axes.set_title(title, loc="left", fontsize=11, fontweight="bold", color=INK)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(FAINT)
        axes.tick_params(color=FAINT, labelcolor=MUTED, labelsize=9)
        return axes

    def literal(self) -> "Plot":
        """The figure, with no text read as a formula: an id may hold dollar signs."""
        for text in self.findobj(Text):
            text.set(parse_math=False, usetex=False)
        return self

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()
