"""What a check has to say."""

from dataclasses import dataclass, field
from typing import Literal

from vection.geometry import Array

Level = Literal["good", "unknown", "corrected", "warning", "fault"]
"""`unknown`: the evidence is too weak, and nothing is changed. `fault`: tracking would be wrong, and is refused."""


@dataclass(frozen=True)
class Finding:
    topic: str
    level: Level
    message: str
    """If something is wrong, it names the fix."""
    figures: dict[str, object] = field(default_factory=dict)


def written(matrix: Array) -> str:
    """On one line, as YAML and JSON read it."""
    rows = (", ".join(f"{value:.6f}".rstrip("0").rstrip(".") for value in row) for row in matrix.round(6) + 0.0)
    return "[" + ", ".join(f"[{row}]" for row in rows) + "]"
