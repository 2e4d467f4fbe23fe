"""python -m benchmarks [TABLE ...]"""

import re
import sys
from pathlib import Path

from benchmarks import (
    calibrations,
    checks,
    conflict,
    detectors,
    keypoints,
    learned,
    length,
    nees,
    recordings,
    rigid,
    road,
    speed,
    trials,
)

PAGE = Path(__file__).parents[1] / "docs/benchmarks.md"
TABLES = {
    "modes": conflict.modes,
    "one-camera": conflict.one_camera,
    "bodies": conflict.bodies,
    "duration": conflict.duration,
    "indicators": conflict.indicators,
    "trials": trials.suites,
    "trial-failures": trials.failures,
    "nees": nees.consistency,
    "detectors": detectors.roc,
    "rigid": rigid.segmentation,
    "others": rigid.for_others,
    "road": road.accuracy,
    "road-edges": road.edges,
    "road-range": road.ranges,
    "road-length": road.length,
    "keypoints": keypoints.poses,
    "keypoint-pixels": keypoints.pixels,
    "learned": learned.drift,
    "learned-faults": learned.robustness,
    "learned-teachers": learned.teachers,
    "learned-flow": learned.flow,
    "learned-synthetic": learned.synthetic,
    "calibrations": calibrations.accuracy,
    "checks": checks.checks,
    "recordings": recordings.forms,
    "bags": recordings.memory,
    "commands": speed.commands,
    "speed": speed.inertial_stages,
    "rigid-speed": speed.rigid_stages,
    "length": length.methods,
    "hour": length.hour,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        rows = TABLES[name]()
        if len(rows) == 1:
            print(f"{name}: left as it is, since it needs VECTION_DATA.")
            continue
        lines = ["| " + " | ".join(row) + " |" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:])]
        table = "\n".join([f"<!-- {name} -->", *lines, f"<!-- /{name} -->"])
        print(table, flush=True)
        PAGE.write_text(re.sub(f"(?s)<!-- {name} -->.*<!-- /{name} -->", table, PAGE.read_text("utf-8")), "utf-8")
