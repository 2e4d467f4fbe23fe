"""What a batch knows of one recording."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from vection.data.verdict import Verdict
from vection.io.result_reader import stored_verdict
from vection.viz.reasons import checks_conflict, reasons

Status = Literal["failed", "stopped", "waiting", "done"]


@dataclass(frozen=True)
class Row:
    name: str
    """Of its result folder."""
    status: Status
    input: str
    method: str | None = None
    frames: int | None = None
    posed_frames: int | None = None
    conflict_frames: int | None = None
    bodies: int | None = None
    ate_m: float | None = None
    mean_ms: float | None = None
    wall_s: float | None = None
    version: str | None = None
    warnings: int | None = None
    message: str = ""
    """Why it is not done, or else its first warning."""
    verdict: Verdict | None = None
    reason: str = ""
    """That of its worst doubt."""
    conflict_checked: bool | None = None
    aligned_ate_m: float | None = None

    @classmethod
    def of(cls, name: str, manifest: Mapping[str, Any]) -> Self:
        """From a result's run.json."""
        if not manifest.get("complete"):
            return cls(name, "stopped", manifest["input"], message="Its run did not reach the end.")
        try:
            verdict, doubts = stored_verdict(manifest)
            scores = manifest["scores"] or {}
            return cls(
                name,
                "done",
                manifest["input"],
                method=str(manifest["method"]),
                frames=int(manifest["frames"]),
                posed_frames=int(manifest["posed_frames"]),
                conflict_frames=int(manifest["conflict_frames"]),
                bodies=len(manifest["bodies"]),
                ate_m=float(scores["ate_m"]) if scores else None,
                mean_ms=float(manifest["timing"]["mean_ms"]),
                wall_s=float(manifest["timing"]["wall_s"]),
                version=str(manifest["version"]),
                warnings=len(manifest["warnings"]),
                message=str(next(iter(manifest["warnings"]), "")),
                verdict=verdict,
                reason=reasons(doubts, 0)[0].text if doubts else "",
                conflict_checked=checks_conflict(manifest),
                aligned_ate_m=float(scores["aligned_ate_m"]) if "aligned_ate_m" in scores else None,
            )
        except (KeyError, TypeError, ValueError, AttributeError):
            return cls(name, "stopped", manifest["input"], message="Its run.json is damaged.")
