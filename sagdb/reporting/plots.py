"""Every plot, in one style. Importing this is slow: do it only where a plot is wanted."""

import base64
import io
import threading
import warnings
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sagdb.errors import SagdbError

Rows = Sequence[Mapping[str, Any]]

BLUE, AMBER, GREEN, RED, GREY, PURPLE = "#1f5fa8", "#d9822b", "#2e7d57", "#b3261e", "#8a94a0", "#7b52ab"
matplotlib.rcParams.update(
    {
        # A name with dollar signs in it is text, not a formula.
        "text.parse_math": False,
        "axes.prop_cycle": cycler(color=[BLUE, AMBER, GREEN, PURPLE, GREY, RED]),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": GREY,
        "axes.axisbelow": True,
        "grid.color": "#e6e9ed",
        "legend.frameon": False,
        "font.size": 9,
    }
)
_drawing = threading.Lock()


def _figure(width: float, height: float, panels: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, [figure.add_subplot(1, panels, place + 1) for place in range(panels)]


def _write(figure: Figure, target: Path | io.BytesIO, **options: Any) -> None:
    with _drawing, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about glyphs that the font lacks
        figure.savefig(target, **options)


def data_uri(figure: Figure) -> str:
    """For an <img>, where nothing in it can run."""
    buffer = io.BytesIO()
    _write(figure, buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def save(figure: Figure, path: Path) -> None:
    try:
        _write(figure, path, dpi=130)
    except (OSError, ValueError) as error:
        raise SagdbError(f"cannot write the plot to {path}: {error}") from None


def burn_down(actual: Sequence[tuple[datetime, float]], planned: Sequence[tuple[datetime, float]]) -> Figure:
    figure, (axes,) = _figure(5.6, 3.2)
    for points, style in (
        (planned, {"color": GREY, "linestyle": "--", "label": "plan"}),
        (actual, {"color": BLUE, "linewidth": 2, "drawstyle": "steps-post", "label": "budget left"}),
    ):
        axes.plot(dates.date2num([at for at, _ in points]), [left for _, left in points], **style)
    zone = planned[0][0].tzinfo
    locator = dates.AutoDateLocator(zone, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone, show_offset=False))
    axes.set_ylim(bottom=0)
    axes.set_ylabel("audits")
    axes.margins(x=0)
    axes.grid(axis="y")
    axes.legend()
    return figure


def stacked_bars(rows: Rows, parts: Mapping[str, tuple[str, Sequence[float]]]) -> Figure:
    """A bar for each row's `name`. `parts` maps a legend label to a colour and a value for each row."""
    figure, (axes,) = _figure(5.6, 1.2 + 0.25 * len(rows))
    lefts = [0.0] * len(rows)
    for label, (colour, values) in parts.items():
        axes.barh(range(len(rows)), values, left=lefts, color=colour, label=label, height=0.65)
        lefts = [left + value for left, value in zip(lefts, values, strict=True)]
    axes.set_yticks(range(len(rows)), [str(row["name"])[:28] for row in rows])
    axes.set_xlim(0, max([1, *lefts]) * 1.03)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.invert_yaxis()
    axes.grid(axis="x")
    figure.legend(loc="outside upper right", ncols=len(parts))
    return figure


def signals(rows: Rows) -> Figure:
    return stacked_bars(
        rows,
        {
            "not warned": (BLUE, [row["alerts"] - row["warnings"] for row in rows]),
            "warned": (AMBER, [row["warnings"] - row["quits"] for row in rows]),
            "warned and quit": (GREY, [row["quits"] for row in rows]),
        },
    )


def verdicts(rows: Rows) -> Figure:
    colours = {"violations": RED, "appropriate": GREEN, "inconclusive": AMBER, "unreviewed": GREY}
    return stacked_bars(rows, {key: (colour, [row[key] for row in rows]) for key, colour in colours.items()})


def over_cycles(rows: Rows) -> Figure:
    figure, (axes,) = _figure(10, 2.6)
    for key in ("alerts", "warnings", "audits"):
        axes.plot([row["name"] for row in rows], [row[key] for row in rows], marker=".", label=key)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="cycle", ylim=(0, None))
    axes.grid(axis="y")
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def panels(xlabel: str, xs: Sequence[float], series: Mapping[str, Mapping[str, Sequence[float]]]) -> Figure:
    """A panel for each title in `series`, with a line for each label in it."""
    figure, all_axes = _figure(3.3 + 2.3 * len(series), 3.6, len(series))
    for axes, (title, lines) in zip(all_axes, series.items(), strict=True):
        for label, values in lines.items():
            axes.plot(xs, values, label=label)
        axes.set(title=title, xlabel=xlabel)
        axes.grid()
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure
