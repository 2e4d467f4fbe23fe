"""The parts of a chart, as the plain data that plotly.js draws. Plotly's Python classes cost time and memory."""

from math import isfinite
from typing import Any

from vection.geometry import Array

Chart = dict[str, Any]

INK, GREY, GRID = "#1d2733", "#8793a1", "rgba(29,39,51,0.08)"
BLUE, VIOLET, ORANGE = "#1173d4", "#a58bdb", "#f07d12"
FONT = {"family": "system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif", "size": 12, "color": INK}
PATH_STYLES: dict[str, Chart] = {
    "truth": {"color": "#c3cbd5", "width": 5},
    "live": {"color": VIOLET, "width": 1.2},
    "revised": {"color": BLUE, "width": 1.8},
}


def line(name: str, x: Array, y: Array, **style: object) -> Chart:
    x_list, y_list = ([value if isfinite(value) else None for value in axis.round(4).tolist()] for axis in (x, y))
    return {"type": "scatter", "mode": "lines", "name": name, "x": x_list, "y": y_list, "line": style}


def axis(title: str) -> Chart:
    return {"title": {"text": title, "font": {"size": 12}}, "gridcolor": GRID, "zeroline": False, "automargin": True}


def layout(height: int) -> Chart:
    return {
        "height": height,
        "font": FONT,
        "margin": {"l": 52, "r": 8, "t": 36, "b": 44},
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "traceorder": "normal"},
    }
