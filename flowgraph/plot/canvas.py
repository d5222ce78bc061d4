"""What all the pictures share: the Axes, the colours, legends, and users' text shown as it was typed."""

from collections.abc import Sequence
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, Locator
from matplotlib.transforms import ScaledTranslation, Transform
from matplotlib.typing import ColorType

from flowgraph.core.types import FloatArray

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, YELLOW = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
INK, GREY, PALE = "#222222", "#808080", "#C8C8C8"
COLORS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, YELLOW, INK)
# Seven markers against eight colours, so that a pair comes round again only after 56 groups.
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
SMALL = 8

Entry = tuple[Artist, str]
"""A symbol and what it stands for."""

_LONGEST_LABEL = 48


def prepare(ax: Axes | None, size: tuple[float, float] = (6.8, 4.2)) -> Axes:
    """Give `ax` a light frame; without one, open a pyplot figure of `size` inches."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=size, layout="compressed").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=SMALL)
    return ax


def literal(text: object) -> str:
    """`text` in a form that matplotlib will not take for mathematics."""
    return str(text).replace("$", r"\$") if mpl.rcParams["text.parse_math"] else str(text)


def short(label: object) -> str:
    """A user's label, literal, and with its middle cut out if it would crowd out the picture."""
    text, half = str(label), _LONGEST_LABEL // 2
    return literal(text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}")


def number(value: float, form: str = ",.6g") -> str:
    """Write a number with a true minus sign."""
    return format(value + 0.0, form).replace("-", "−")


def symbol(color: ColorType, marker: str = "o", size: float = 6, **style: Any) -> Line2D:
    """A marker for a legend."""
    return Line2D([], [], **{"linestyle": "", "color": color, "marker": marker, "markersize": size, **style})


def add_legend(
    ax: Axes, entries: Sequence[Entry], title: object = None, where: Literal["right", "below"] = "right"
) -> None:
    """Put a legend outside the Axes, where it hides nothing."""
    if not entries:
        return
    handles, labels = zip(*entries, strict=True)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "bbox_transform": _shifted(ax, 0.15, 0)}
    columns = 1 + (len(entries) - 1) // 20
    if where == "below":
        fitting = points_across(ax)[0] // (SMALL * (0.55 * np.mean([len(label) for label in labels]) + 4))
        columns = int(np.clip(fitting, 1, len(entries)))
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": _shifted(ax, 0, -0.55)}
    legend = ax.legend(
        handles,
        # Some versions of matplotlib leave out a label that starts with an underscore, so the words go in afterwards.
        ["label"] * len(labels),
        title=None if title is None else short(title),
        title_fontsize=SMALL + 1,
        fontsize=SMALL,
        ncols=columns,
        edgecolor=PALE,
        fancybox=False,
        borderpad=0.7,
        alignment="left",
        borderaxespad=0,
        labelspacing=0.9 if where == "right" else 0.5,
        columnspacing=1.2,
        **place,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(short(label))


def add_colorbar(ax: Axes, colors: ScalarMappable, title: object = None) -> None:
    """Put a colour bar beside the lower part of the Axes, leaving the upper part to a legend."""
    strip = ax.inset_axes((1, 0, 10 / points_across(ax)[0], 0.55), transform=_shifted(ax, 0.15, 0))
    bar = ax.figure.colorbar(colors, cax=strip)
    bar.ax.tick_params(labelsize=SMALL)
    bar.outline.set_linewidth(0.4)
    if title is not None:
        bar.set_label(short(title), fontsize=SMALL + 1)


def add_points(ax: Axes, xy: FloatArray, **style: Any) -> None:
    """Draw a marker at each row of `xy`, above any lines. A crowd of them is a bitmap even in a vector file."""
    ax.scatter(xy[:, 0], xy[:, 1], **{"zorder": 3, "rasterized": len(xy) > 5000, **style}).set_in_layout(False)


def add_note(ax: Axes, text: str) -> None:
    """Say in the middle of an empty picture why it is empty."""
    backing = {"facecolor": "white", "edgecolor": "none"}
    ax.text(0.5, 0.5, literal(text), transform=ax.transAxes, ha="center", va="center", color=GREY, bbox=backing)


def points_across(ax: Axes) -> tuple[float, float]:
    """The width and height that the Axes has been given, in points."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return 72 * box.width / ax.figure.dpi, 72 * box.height / ax.figure.dpi


def name_ticks(axis: Axis, names: Sequence[object], size: float = SMALL) -> None:
    """Name the positions 0, 1, 2… of an axis: all of them, or as many as there is room for."""
    axis.set_major_locator(_RoomyLocator(len(names), size))
    axis.set_major_formatter(
        FuncFormatter(lambda at, _: short(names[round(at)]) if 0 <= round(at) < len(names) else "")
    )
    axis.set_tick_params(labelsize=size, labelrotation=90 if axis is axis.axes.xaxis else 0)


def _shifted(ax: Axes, right: float, up: float) -> Transform:
    """Fractions of the Axes, moved by so many inches."""
    return ax.transAxes + ScaledTranslation(right, up, ax.figure.dpi_scale_trans)


class _RoomyLocator(Locator):
    """Whole positions below `count`, at least one line of text apart."""

    def __init__(self, count: int, font_size: float) -> None:
        self._count, self._font_size = count, font_size

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        pixels = axis.axes.bbox.width if axis is axis.axes.xaxis else axis.axes.bbox.height
        lines = max(pixels * 72 / axis.figure.dpi / (1.05 * self._font_size), 1)
        step = max(int(np.ceil((high - low) / lines)), 1)
        return list(range(max(int(np.ceil(low)), 0), min(int(high) + 1, self._count), step))
