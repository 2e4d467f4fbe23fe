"""Opening a recording for a run, and keeping the faults that its checks found and left in it."""

from vection.checks import checkup, mount
from vection.checks.findings import Finding
from vection.data.verdict import Doubt
from vection.io.files import PathLike
from vection.io.options import InputOptions
from vection.io.recording import Recording
from vection.settings import Settings


def open_with_doubts(
    settings: Settings, path: PathLike, check: bool, options: InputOptions
) -> tuple[Recording, list[Doubt]]:
    recording, findings = checkup.open_for(settings, path, check, options)
    return recording, [Doubt(*recording.span_ns, "doubtful", _reason(one)) for one in findings if _is_uncorrected(one)]


def _is_uncorrected(finding: Finding) -> bool:
    """Extrinsics that could merely not be confirmed are no fault: a view that moves gives that warning too."""
    return finding.level == "warning" and (finding.topic != mount.TOPIC or "mistake" in finding.figures)


def _reason(finding: Finding) -> str:
    first_sentence = finding.message.partition(". ")[0].rstrip(".")
    return f"The {finding.topic} check found a fault that is not corrected. {first_sentence}. The warnings say more."
