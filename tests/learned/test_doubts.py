from dataclasses import replace
from pathlib import Path

import pytest
from rides import ride

from vection.learned import odometry
from vection.simulation import Scene

MODEL = Path(__file__).parents[1] / "promises/format-1/odometry.onnx"
SCENE = Scene("room", seconds=2.5, size=(400, 250), fps=10)
BLIND = {"images": [None, None]}


@pytest.fixture(scope="module")
def frames():
    return list(SCENE)


@pytest.mark.parametrize(
    ("changes", "max_coast_s", "expected"),
    [
        ({}, 5, []),
        ({"imu": None}, 5, [("doubtful", odometry.SILENT)]),
        (BLIND, 5, [("doubtful", odometry.BLIND)]),
        (BLIND, 0.5, [("bad", odometry.LOST)]),
    ],
)
def test_another_rig_and_a_sensor_that_fails_are_named(frames, changes, max_coast_s, expected):
    spoilt = frames[:9] + [replace(frame, **changes) for frame in frames[9:]]
    rig = replace(SCENE.rig, imu=replace(SCENE.rig.imu, rate_hz=1000))
    result = ride(rig, spoilt, method="learned", model=MODEL, imu={"max_coast_s": max_coast_s}).result
    assert [(doubt.verdict, doubt.reason) for doubt in result.doubts] == [("doubtful", odometry.OTHER_RIG), *expected]
