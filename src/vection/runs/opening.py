"""Opening a recording for a run, and keeping the faults that its checks found and left in it."""

from vection.checks import checkup, mount
from vection.checks.findings import Finding
from vection.data.errors import VectionError
from vection.data.verdict import Doubt
from vection.io.files import PathLike
from vection.io.options import InputOptions
from vection.io.recording import Recording, amended
from vection.settings import Settings


def open_with_doubts(
    settings: Settings, path: PathLike, check: bool, options: InputOptions
) -> tuple[Recording, list[Doubt]]:
    """As `open_for`, whose warnings do not tell what was corrected from what was not."""
    recording = checkup.open_for(settings, path, False, options)
    if not check:
        return recording, []
    findings, recording = checkup._compare(recording, recording._imu, settings)
    for fault in (finding for finding in findings if finding.level == "fault"):
        raise VectionError(f"{recording.path}: {fault.message} To track it as it is, give --no-check.")
    warnings = (finding.message for finding in findings if finding.level in ("corrected", "warning"))
    doubts = [Doubt(*recording.span_ns, "doubtful", _reason(one)) for one in findings if _is_uncorrected(one)]
    return amended(recording, warnings=warnings), doubts


def _is_uncorrected(finding: Finding) -> bool:
    """Extrinsics that could merely not be confirmed are no fault: a view that moves gives that warning too."""
    return finding.level == "warning" and (finding.topic != mount.TOPIC or "mistake" in finding.figures)


def _reason(finding: Finding) -> str:
    first_sentence = finding.message.partition(". ")[0].rstrip(".")
    return f"The {finding.topic} check found a fault that is not corrected. {first_sentence}. The warnings say more."
