"""The summary of a batch's folder: for scripts, for a spreadsheet, and as a page."""

import csv
import io
import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, get_args
from urllib.parse import quote

from vection.batch.row import Row, Status
from vection.data.errors import VectionError
from vection.data.verdict import Verdict
from vection.io.files import natural, replacing
from vection.io.result_folder import LITTER, PROGRAM, REPORT, read_manifest, writing
from vection.viz.numbers import share
from vection.viz.reasons import NOT_CHECKED, NOT_JUDGED

FORMAT = 1
FILES = INDEX, TABLE, PAGE = "summary.json", "summary.csv", "summary.html"
STATUSES = get_args(Status)
WORST_FIRST: tuple[Verdict | None, ...] = ("bad", "doubtful", None, "good")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_batch_folder(out: Path) -> None:
    """Raises unless `out` is new, empty, or an earlier batch's."""
    if out.exists() and not out.is_dir():
        raise VectionError(f"{out} exists and is not a folder. Give --out a new or empty folder.")
    if out.exists() and not read_manifest(out, INDEX, FORMAT):
        for other in (path for path in sorted(out.iterdir()) if not path.name.startswith(LITTER)):
            if other.name in FILES or not read_manifest(other):
                raise VectionError(
                    f"{out} holds {other.name} and is not an earlier batch. Give --out a new or empty folder."
                )


def read_unfinished(out: Path) -> Iterator[Row]:
    """Of the earlier summary, which alone knows of recordings that left no result."""
    match read_manifest(out, INDEX, FORMAT):
        case {"recordings": list(rows)}:
            for row in rows:
                match row:
                    case {"name": str(name), "status": "failed" | "waiting", "input": str(input), "message": str(why)}:
                        yield Row(name, row["status"], input, message=why)


def write_summary(out: Path, rows: Iterable[Row]) -> dict[str, Any]:
    """Returns what summary.json holds."""
    rows = sorted(rows, key=lambda row: natural(row.name))
    counts = dict.fromkeys(STATUSES, 0) | Counter(row.status for row in rows)
    verdicts = dict.fromkeys(get_args(Verdict), 0) | Counter(row.verdict for row in rows if row.verdict)
    index: dict[str, Any] = {"format": FORMAT, "program": PROGRAM, "files": FILES, **counts, "verdicts": verdicts}
    index["recordings"] = list(map(vars, rows))
    texts = json.dumps(index, indent=2) + "\n", _table(rows), _page(out, rows, counts)
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        for name, text in zip(FILES, texts, strict=True):
            with replacing(out / name) as draft:
                draft.write_bytes(text.encode(errors="backslashreplace"))
    return index


def count_verdicts(rows: Iterable[Row]) -> dict[str, int]:
    """Of those that are done, as people read them: the best first, and none that is 0."""
    counts = Counter(row.verdict for row in rows if row.status == "done")
    return {verdict or NOT_JUDGED: counts[verdict] for verdict in reversed(WORST_FIRST) if counts[verdict]}


def _table(rows: Sequence[Row]) -> str:
    def cell(value: object) -> object:
        if isinstance(value, float):
            return float(f"{value:.4g}")
        return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value

    writer = csv.writer(text := io.StringIO(), quoting=csv.QUOTE_NONNUMERIC)  # some split at ; and tabs too
    writer.writerow(["folder", *(field.name for field in fields(Row)[1:])])
    for name, *others in (vars(row).values() for row in rows):
        # As a path, a name such as 0003, 2011-09-26 or =A1 is no number, date or formula to a spreadsheet.
        writer.writerow([f"./{name}", *map(cell, others)])
    return "\ufeff" + text.getvalue()  # the mark tells Excel that it is UTF-8


def _page(out: Path, rows: Sequence[Row], counts: dict[str, int]) -> str:
    frames, posed, conflict = (
        sum(getattr(row, name) or 0 for row in rows) for name in ("frames", "posed_frames", "conflict_frames")
    )
    cards = {"Done": f"{counts['done']:,} of {len(rows):,}"}
    cards |= {status.capitalize(): f"{number:,}" for status, number in counts.items() if number and status != "done"}
    cards |= {verdict.capitalize(): f"{number:,}" for verdict, number in count_verdicts(rows).items()}
    if frames:
        checked = sum(row.frames or 0 for row in rows if row.conflict_checked)
        cards |= {
            "Frames": f"{frames:,}",
            "With a pose": share(posed, frames),
            "In conflict": share(conflict, checked) if checked else NOT_CHECKED,
        }
    return Template((files("vection.batch") / PAGE).read_text("utf-8")).substitute(
        name=escape(out.name),
        path=escape(str(out)),
        cards="".join(f"<div><span>{name}</span><b>{value}</b></div>" for name, value in cards.items()),
        rows="\n".join(map(_page_row, sorted(rows, key=_urgency))),
    )


def _urgency(row: Row) -> tuple[int, int]:
    return STATUSES.index(row.status), WORST_FIRST.index(row.verdict)


def _page_row(row: Row) -> str:
    name, note = escape(row.name), escape(row.reason or row.message)
    figures, error_m = [""] * 8, row.ate_m if row.aligned_ate_m is None else row.aligned_ate_m
    if row.frames:
        name = f'<a href="{quote(os.fsencode(row.name))}/{REPORT}">{name}</a>'
        figures = [
            f'<em class="{row.verdict or ""}">{row.verdict or NOT_JUDGED}</em>',
            escape(row.method or ""),
            f"{row.frames:,}",
            share(row.posed_frames or 0, row.frames),
            share(row.conflict_frames or 0, row.frames) if row.conflict_checked else NOT_CHECKED,
            str(row.bodies),
            "" if error_m is None else f"{error_m:.4f}",
            f"{row.mean_ms:.1f}",
        ]
    if not row.reason and row.warnings and row.warnings > 1:
        note += f" (and {row.warnings - 1} more)"
    cells = "".join(f"<td>{figure}</td>" for figure in figures)
    return (
        f'<tr><th title="{escape(row.input)}">{name}</th><td><em class="{row.status}">{row.status}</em></td>'
        f"{cells}<td>{note}</td></tr>"
    )
