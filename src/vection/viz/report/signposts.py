"""What a map says of a path besides its shape: where it starts and ends, which way it runs, and when."""

from collections.abc import Iterable, Sequence

import numpy as np

from vection.geometry import Array
from vection.viz.report.charts import INK, Chart, line

REACH, ROOM = 0.08, 0.11
"""As shares of the map's extent: half the chord that gives an arrow its direction; the least gap between labels."""
UNLISTED: Chart = {"showlegend": False, "hoverinfo": "skip", "cliponaxis": False}


class Signposts:
    """Labels are first come, first served: one that would lie on an earlier one is left out."""

    def __init__(self, paths: Iterable[Array]) -> None:
        """With the places (N x 2) of all that the map shows."""
        places = np.concatenate(list(paths))
        self._extent_m = float(np.ptp(places, axis=0).max()) if len(places) else 0.0
        self._taken = np.empty((0, 2))

    def route(self, name: str, places: Array, seconds: Array, ticks: Array) -> list[Chart]:
        """Its start, its end, and at the rows `ticks` an arrow with the time."""
        if not len(places):
            return []
        self._taken = np.vstack([self._taken, places[[0, -1]]])
        rows = ticks[self._claim(places[ticks])]
        angles = [self._heading_deg(places, row) for row in rows]
        arrows = {"symbol": "arrow", "angle": angles, "color": INK, "size": 13}
        sides = ["middle right" if abs((angle + 90) % 180 - 90) < 45 else "bottom center" for angle in angles]
        low, high = ("bottom center", "top center")[:: 1 if places[0, 1] <= places[-1, 1] else -1]
        ring = {"size": 11, "color": "white", "line": {"color": INK, "width": 2.5}}
        square = {"size": 11, "color": INK, "symbol": "square"}
        marks = [
            _texts("times", places[rows], [f"{one:.0f} s" for one in seconds[rows]], sides) | {"marker": arrows},
            _texts("start", places[:1], ["<b>start</b>"], low) | {"marker": ring},
            _texts("end", places[-1:], [f"<b>end</b>, {seconds[-1]:.1f} s"], high) | {"marker": square},
        ]
        return [mark | {"mode": "markers+text", "legendgroup": name} for mark in marks]

    def ends(self, name: str, places: Array, colour: str) -> list[Chart]:
        """A ring where it starts, and an arrow where it ends."""
        if not len(places):
            return []
        angles = [0, self._heading_deg(places, len(places) - 1)]
        marker = {"symbol": ["circle-open", "arrow"], "angle": angles, "size": [9, 13], "color": colour}
        style: Chart = {"mode": "markers", "marker": marker, "legendgroup": name}
        return [line(f"{name}: ends", *places[[0, -1]].T) | UNLISTED | style]

    def labels(self, name: str, places: Array, texts: Sequence[str]) -> Chart:
        rows = self._claim(places)
        return _texts(f"{name}: labels", places[rows], [texts[row] for row in rows], "top center") | {
            "legendgroup": name
        }

    def _claim(self, places: Array) -> list[int]:
        """The rows that have room."""
        rows = []
        for row, place in enumerate(places):
            if (np.linalg.norm((self._taken - place) * (1, 2), axis=1) > ROOM * self._extent_m).all():  # text is flat
                self._taken = np.vstack([self._taken, place])
                rows.append(row)
        return rows

    def _heading_deg(self, places: Array, row: int) -> int:
        """Clockwise from up, of a chord through the place: one step would show only the jitter."""
        far = np.flatnonzero(np.linalg.norm(places - places[row], axis=1) > REACH * self._extent_m)
        before, after = far[far < row].max(initial=0), far[far > row].min(initial=len(places) - 1)
        return round(float(np.degrees(np.arctan2(*(places[after] - places[before])))))


def _texts(name: str, places: Array, texts: list[str], sides: str | list[str]) -> Chart:
    return line(name, *places.T) | UNLISTED | {"mode": "text", "text": texts, "textposition": sides}
