"""The parts of a chart, as the plain data that plotly.js draws. Plotly's Python classes cost time and memory."""

from math import isfinite
from typing import Any

from vection.geometry import Array

Chart = dict[str, Any]

INK, GREY, GRID = "#1d2733", "#8793a1", "rgba(29,39,51,0.08)"
BLUE, PALE_BLUE = "#1173d4", "#7fb6ee"
CONFLICT = "rgba(245,205,60,0.28)"  # no body is yellow or blue
FONT = {"family": "system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif", "size": 12, "color": INK}
PATH_STYLES: dict[str, Chart] = {
    "truth": {"color": "#b4bdc9", "width": 5},
    "live": {"color": PALE_BLUE, "width": 1.2},
    "result": {"color": BLUE, "width": 1.8},
}


def line(name: str, x: Array, y: Array, **style: object) -> Chart:
    x_list, y_list = ([value if isfinite(value) else None for value in axis.round(4).tolist()] for axis in (x, y))
    return {"type": "scatter", "mode": "lines", "name": name, "x": x_list, "y": y_list, "line": style}


def axis(title: str = "") -> Chart:
    return {"title": {"text": title, "font": {"size": 12}}, "gridcolor": GRID, "zeroline": False, "automargin": True}


def layout() -> Chart:
    """Its size is that of its element."""
    return {
        "font": FONT,
        "hoverlabel": {"bgcolor": "white", "font": FONT},
        "margin": {"l": 44, "r": 12, "t": 8, "b": 44},
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "showlegend": False,  # page.js makes one that wraps, and takes no room from the chart
    }
