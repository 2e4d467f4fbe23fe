"""What commands print. Messages and progress go to standard error, and nothing in them is read as markup."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from time import monotonic
from typing import Any

from rich.console import Console
from rich.text import Text

from vection.viz.numbers import score_notes

REDRAW_S = 0.25

console = Console(stderr=True, markup=False, emoji=False, highlight=False)


def say(message: str, *, label: str = "", style: str = "") -> None:
    """One line, never wrapped, so that a path in it can be copied."""
    printable = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], message)
    console.print(Text.assemble((f"{label}: " if label else "", f"bold {style}"), printable), soft_wrap=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(warning, label="Warning", style="yellow")


def print_json(summary: Mapping[str, Any]) -> None:
    print(json.dumps(summary, indent=2, allow_nan=False))


def score_lines(scores: Mapping[str, Any]) -> list[str]:
    """A small table of an `Assessment`'s scores, and how they came about."""
    columns = {"aligned_ate_m": ("ATE [m]", 4), "aligned_rpe_m": ("RPE [m]", 4), "aligned_rpe_deg": ("RPE [deg]", 3)}
    columns |= {"aligned_drift_percent": ("drift [%]", 2), "scored_poses": ("poses", 0)}
    lines = [" " * 10 + "".join(f"{heading:>11}" for heading, _ in columns.values())]
    for prefix, name in {"": "trajectory", "live_": "live"}.items():
        if f"{prefix}ate_m" in scores:
            figures = ((scores[prefix + key], digits) for key, (_, digits) in columns.items())
            cells = ("-" if value is None else f"{value:.{digits}f}" for value, digits in figures)
            lines.append(f"{name:<10}" + "".join(f"{cell:>11}" for cell in cells))
    return lines + score_notes(scores)


@contextmanager
def progress(label: str, total: int, *, idle: bool = False) -> Iterator[Callable[[], None]]:
    """A bar, on a terminal only. Yields the function that advances it by one.

    That function also draws it, since a thread would take the GIL from the work; unless the caller is `idle`.
    """
    if not console.is_terminal:
        yield lambda: None
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    done, drawn = 0, monotonic()

    def advance() -> None:
        nonlocal done, drawn
        done += 1
        if idle or monotonic() - drawn > REDRAW_S:
            bar.update(task, completed=done, refresh=True)
            drawn = monotonic()

    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, auto_refresh=idle, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield advance
