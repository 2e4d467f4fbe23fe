"""Cars' boxes from a table, a MOT file or KITTI's tracking labels, told apart by what they hold."""

import re
from array import array
from collections import Counter
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from vection.data.detections import VEHICLES, clipped, is_vehicle
from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.cars.keypoints import KeypointFile
from vection.io.options import InputOptions
from vection.io.text.fields import HEAD_LINES, is_number, place_of, split_lines, to_numbers
from vection.io.warnings import Warnings, counted

LAYOUTS = (
    "Give a table headed frame,x1,y1,x2,y2,score; or MOT's rows, frame,id,bb_left,bb_top,bb_width,bb_height,conf; "
    "or KITTI's tracking labels, of 17 or 18 fields."
)
FRAME = "frame(id|idx|index|no|number)?"
CORNERS = (FRAME, "x1|xmin|(bbox)?left", "y1|ymin|(bbox)?top", "x2|xmax|(bbox)?right", "y2|ymax|(bbox)?bottom")
MOT = (FRAME, "bbleft", "bbtop", "bbwidth", "bbheight")
SCORE = "scores?|conf(idence)?"
KINDS = ("name", "classname", "label", "type", "class")
NO_VEHICLES = ("pedestrian", "person", "person_sitting", "cyclist", "bicycle", "motorcycle", "tram", "misc", "dontcare")
"""Classes that are left out without a warning."""
MAX_BOXES = 500  # in one frame
MAX_KINDS_NAMED = 5
ROUNDING = 1e-3
MAX_STRAY_SCORES = 0.1
"""If a smaller share of the scores lies beyond 0 to 1, those are mistakes. Otherwise the scale is another."""
PERCENT_ABOVE = 30
"""No detector's log-odds are as high."""


@dataclass(frozen=True)
class _Layout:
    places: tuple[int, ...]
    """Of the frame and the box."""
    width: int
    score: int | None = None
    kind: int | None = None
    mot: bool = False
    """Whether frames and pixels count from 1, and a box is a corner and a size."""
    header: list[str] | None = None


class Detections:
    """What the options `detections` and `keypoints` say of each of a recording's frames, counted from 0."""

    def __init__(self, options: InputOptions, frames: int, size: tuple[int, int], warnings: Warnings) -> None:
        boxes, keypoints = options.get("detections"), options.get("keypoints")
        if keypoints and not boxes:
            raise VectionError("--keypoints needs --detections. If that file has a header, give it to both.")
        self._table = _read(Path(boxes), frames, size, warnings) if boxes else None
        self._keypoints = KeypointFile(Path(keypoints)) if keypoints else None
        if self._keypoints and self._keypoints.frames[-1] >= frames:
            raise VectionError(
                f"{keypoints} has a row for frame {self._keypoints.frames[-1]:g}, but the recording's frames are "
                f"0 to {frames - 1}. Give this recording's keypoints."
            )
        if self._keypoints and all(np.isnan(self.at(row)["keypoints"]).all() for row in self._keypoints.frames):
            raise VectionError(f"No box of {keypoints} is a box of {boxes}. Give both for one recording, in pixels.")

    def at(self, frame: int) -> dict[str, Array]:
        """As keywords of a `Frame`."""
        if self._table is None:
            return {}
        frames, detections = self._table
        found = {"detections": detections[slice(*np.searchsorted(frames, [frame, frame + 1]))]}
        if self._keypoints:
            found["keypoints"] = keypoints = self._keypoints(frame, found["detections"])
            keypoints[~keypoints.any(axis=(1, 2))] = np.nan
        return found


def _read(path: Path, count: int, size: tuple[int, int], warnings: Warnings) -> tuple[Array, Array]:
    """The frames, in order, and their detections."""
    rows, mot = _vehicle_rows(path, warnings)
    if not len(rows):
        warnings.add(f"{path} has no box of a car, a van, a truck or a bus, so only the camera is tracked.")
    lines, frames, boxes = rows[:, 0].astype(int), rows[:, 1] - mot, rows[:, 2:6]
    if (absent := (frames < 0) | (frames >= count) | (frames % 1 != 0)).any():
        fix = "Give this recording's detections, and use --start and --end for a part of it."
        if not mot and frames.min() >= 1 and frames.max() == count:
            fix = "If the file counts frames from 1, take 1 off each."
        raise VectionError(
            f"{path} has a box for frame {rows[absent.argmax(), 1]:g} in line {lines[absent.argmax()]}, but "
            f"{'as MOT counts them, ' * mot}the recording's frames are {int(mot)} to {count - 1 + mot}. {fix}"
        )
    if (counts := np.bincount(frames.astype(int))).max(initial=0) > MAX_BOXES:
        raise VectionError(
            f"{path} has {counts.max()} boxes for frame {counts.argmax() + mot}, over the limit of {MAX_BOXES}. "
            "Keep the detector's best, after non-maximum suppression."
        )
    if len(boxes) and (abs(boxes) < 2).all():  # a share may overhang
        raise VectionError(f"No box of {path} reaches 2 pixels. Give pixels, not shares of the image's size.")
    if mot:
        boxes = np.c_[boxes[:, :2], boxes[:, :2] + boxes[:, 2:]] - 1
    detections = np.c_[boxes, _probabilities(path, rows[:, 6], warnings)]
    order = np.argsort(frames, kind="stable")
    return frames[order], clipped(detections, size, lambda row: f"The box in line {lines[row]} of {path}")[order]


def _vehicle_rows(path: Path, warnings: Warnings) -> tuple[Array, bool]:
    """Rows of the line's number, the frame, the box and the score; and whether they are MOT's."""
    numbers, others, lines = array("d"), Counter[str](), split_lines(path, len(CORNERS))
    head = list(islice(lines, HEAD_LINES))
    layout, first = _layout(path, head)
    for number, line, fields in chain(head[first:], lines):
        if line.startswith("#") or fields == layout.header:  # it comes again where files were joined
            continue
        try:
            if "".join(fields[layout.width :]).strip():
                raise ValueError("more fields than the first line has")
            kind = "" if layout.kind is None else fields[layout.kind]
            score = "1" if layout.score is None else fields[layout.score]
            row = to_numbers([*(fields[place] for place in layout.places), score])
        except (ValueError, IndexError):
            raise VectionError(
                f"{path} cannot be read at line {number}, {line[:80]!r}. "
                f"Give {layout.width} fields, with numbers for the frame, the box and the score."
            ) from None
        if not re.search(r"[^\W\d]", kind) or is_vehicle(kind):  # a class's number could mean anything
            numbers.extend([number, *row])
        elif kind.strip().lower() not in NO_VEHICLES:
            others[kind.strip()[:40]] += 1
    if others:
        kinds = ", ".join(f"{count} of {kind!r}" for kind, count in others.most_common(MAX_KINDS_NAMED))
        warnings.add(
            f"{path}: left out {counted(others.total(), 'row')} whose class is no vehicle's: {kinds}. "
            f"Those that are tracked are: {', '.join(VEHICLES)}."
        )
    return np.array(numbers).reshape(-1, 7), layout.mot


def _layout(path: Path, head: list[tuple[int, str, list[str]]]) -> tuple[_Layout, int]:
    """From the header, or else the first line that is no title; and its place in `head`."""
    for place, (_, _, fields) in enumerate(head):
        if layout := _headed(fields):
            return layout, place
    lines = [(place, *row) for place, row in enumerate(head) if not row[1].startswith("#")]
    if not lines:
        return _Layout((), 0), 0
    wide = (line for line in lines if sum(map(bool, line[3])) >= len(CORNERS) or is_number(line[3][0]))
    place, number, line, fields = next(wide, lines[0])
    if not (layout := _bare(fields)):
        raise VectionError(f"{path} is in no known layout at line {number}, {line[:80]!r}. {LAYOUTS}")
    return layout, place


def _headed(fields: list[str]) -> _Layout | None:
    headings = [field.lstrip("# ") for field in fields]
    for patterns in (CORNERS, MOT):
        places = tuple(place for pattern in patterns if (place := place_of(pattern, headings)) is not None)
        if len(places) == len(patterns):
            kinds = (place for name in KINDS if (place := place_of(name, headings)) is not None)
            return _Layout(places, len(fields), place_of(SCORE, headings), next(kinds, None), patterns is MOT, fields)
    return None


def _bare(fields: list[str]) -> _Layout | None:
    width = max((place + 1 for place, field in enumerate(fields) if field.strip()), default=0)
    if width in (17, 18) and not is_number(fields[2]):
        return _Layout((0, 6, 7, 8, 9), width, score=17 if width == 18 else None, kind=2)
    if not all(map(is_number, fields[:width])):
        return None
    if 7 <= width <= 10 and to_numbers(fields[1:2])[0] % 1 == 0:
        return _Layout((0, 2, 3, 4, 5), width, score=6, mot=True)
    if width == 5 or (width == 6 and to_numbers(fields[5:6])[0] <= 1):  # else the last may be MOT's height
        return _Layout((0, 1, 2, 3, 4), width, score=5 if width == 6 else None)
    return None


def _probabilities(path: Path, scores: Array, warnings: Warnings) -> Array:
    if not len(scores) or (np.ptp(scores) == 0 and not 0 < scores[0] < 1):  # a filler, such as MOT's -1
        return np.ones(len(scores))
    stray = abs(scores - 0.5) > 0.5 + ROUNDING
    if stray.mean() < MAX_STRAY_SCORES:
        return np.where(stray, scores, scores.clip(0, 1))
    percent = scores.min() >= 0 and PERCENT_ABOVE < scores.max() <= 100
    warnings.add(
        f"The scores of {path} run from {scores.min():.3g} to {scores.max():.3g}, "
        f"and are taken as {'per cent' if percent else 'log-odds'}."
    )
    return scores / 100 if percent else (1 + np.tanh(scores / 2)) / 2
