from dataclasses import replace

import numpy as np
import pytest
from recordings import FIRST_NS, helix, made_result

from vection import Doubt, Trajectory
from vection.data import judgement
from vection.data.judgement import judged
from vection.data.spells import Spells

STEP_NS = 50_000_000


def without(rows):
    return Trajectory(np.delete(helix(200).t_ns, rows), np.delete(helix(200).poses, rows, axis=0))


def doubt(first, last, verdict, reason):
    return Doubt(FIRST_NS + first * STEP_NS, FIRST_NS + last * STEP_NS, verdict, reason)


@pytest.mark.parametrize(
    ("unposed", "verdict", "doubts"),
    [
        (range(0), "good", []),
        (range(22), "good", []),
        (range(100, 105), "good", []),
        (range(40), "doubtful", [(0, 39, "doubtful", judgement.LATE_START)]),
        (range(100, 120), "bad", [(100, 119, "bad", judgement.GAP)]),
        (range(180, 200), "bad", [(180, 199, "bad", judgement.GAP)]),
        (range(1, 199, 2), "doubtful", [(1, 197, "doubtful", judgement.RARELY_LIVE)]),
        (range(200), "bad", [(0, 199, "bad", judgement.NO_POSE)]),
    ],
)
def test_frames_without_a_pose(unposed, verdict, doubts):
    result = judged(made_result(200, trajectory=without(unposed), trajectory_live=without(unposed)))
    assert (result.verdict, result.doubts) == (verdict, tuple(doubt(*one) for one in doubts))


def test_hindsight_may_fill_a_start_of_up_to_a_quarter_of_the_run():
    verdicts = [judged(made_result(200, trajectory_live=without(range(count)))).verdict for count in (50, 51)]
    assert verdicts == ["good", "doubtful"]


def test_a_gap_that_the_method_explains_is_not_told_twice():
    own = doubt(100, 118, "doubtful", "Dark.")
    result = judged(made_result(200, trajectory=without(np.r_[100:120, 150:170]), doubts=(own,)))
    assert result.doubts == (own, doubt(150, 169, "bad", judgement.GAP))


def test_failed_hindsight_is_doubtful_and_hides_no_gap():
    assert judged(made_result(200), revised=False).doubts == (doubt(0, 199, "doubtful", judgement.NOT_REVISED),)
    assert judged(made_result(200, trajectory=without(range(100, 120))), revised=False).verdict == "bad"


@pytest.mark.parametrize("name", ["trajectory", "trajectory_live"])
def test_a_pose_that_is_not_finite_is_bad_and_left_out(name):
    broken = replace(helix(200), poses=helix(200).poses.copy())
    broken.poses[70, 0, 3] = np.nan
    result = judged(made_result(200, **{name: broken}))
    assert (result.doubts, len(getattr(result, name))) == ((doubt(70, 70, "bad", judgement.NOT_FINITE),), 199)


def test_a_spell_is_judged_by_its_length():
    spells = Spells("Dark.", doubtful_s=0.2, bad_s=1)
    for frame in range(100):
        spells.watch(frame in (3, *range(10, 20), *range(70, 100)), FIRST_NS + frame * STEP_NS)
    assert spells.doubts == (doubt(10, 19, "doubtful", "Dark."), doubt(70, 99, "bad", "Dark."))
