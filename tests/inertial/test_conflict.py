"""Whole runs through simulated scenes that move."""

from functools import cache

import numpy as np
import pytest
from rides import SMALL, error_m, ride

from vection.simulation import Scene


@cache
def filmed(name, **options):
    scene = Scene(name, **{"seconds": 10, "size": SMALL} | options)
    frames, shares, masks = zip(*((f, t.moving.mean(), t.moving[::4, ::4]) for f, t in scene.with_truth()), strict=True)
    return scene, frames, np.array(shares), masks


@pytest.mark.parametrize(("name", "limit_m"), [("carried", 0.01), ("creep", 0.02), ("cabin", 0.06), ("aboard", 0.06)])
def test_it_holds_to_the_world_and_flags_the_conflict(name, limit_m):
    scene, frames, shares, _ = filmed(name)
    result = ride(scene.rig, frames).result
    assert error_m(result.trajectory, scene.truth) < limit_m
    assert result.frames["conflict"][shares > 0.3].mean() > (
        0.5 if name == "creep" else 0.8
    )  # a gentle start shows late
    assert result.frames["conflict"][shares == 0].sum() <= 10


@pytest.mark.parametrize("name", ["creep", "cabin", "aboard"])
def test_trusting_the_majority_fails_there(name):
    scene, frames, _, _ = filmed(name)
    result = ride(scene.rig, frames, conflict={"mode": "off"}).result
    assert error_m(result.trajectory, scene.truth) > 0.08
    assert result.conflicts == []


def test_the_tracks_that_are_trusted_are_not_on_the_mover():
    scene, frames, shares, masks = filmed("carried")
    estimates = ride(scene.rig, frames).estimates
    on_mover, labels = [], []
    for k in np.flatnonzero(shares > 0.3):
        columns, rows = (estimates[k].tracks.pixels / 4).astype(int).T
        on_mover.extend(masks[k][rows, columns])
        labels.extend(estimates[k].tracks.labels)
    on_mover, labels = np.array(on_mover), np.array(labels)
    assert on_mover[labels == 0].mean() < 0.03
    assert on_mover[labels > 0].mean() > 0.95


def test_mode_one_uses_no_image_during_a_conflict():
    scene, frames, shares, _ = filmed("carried")
    imu, selective = (ride(scene.rig, frames, conflict={"mode": mode}).result for mode in ("imu", "selective"))
    assert np.mean(imu.frames["status"][shares > 0.3] == "inertial_only") > 0.9
    assert np.mean(selective.frames["status"][shares > 0.3] == "tracking") > 0.75
    assert imu.frames["status"][-1] == "tracking" or shares[-10:].any()
    assert error_m(selective.trajectory, scene.truth) < error_m(imu.trajectory, scene.truth) < 0.3


def test_a_blind_stretch_is_flagged_coasted_and_mended():
    scene, frames, shares, _ = filmed("room", blind=((3, 7),))
    result = ride(scene.rig, frames).result
    table, blind = result.frames, shares == 1
    ((first, last),) = result.conflicts
    assert abs(first / 1e9 - 3) < 0.4
    assert abs(last / 1e9 - 7) < 0.4
    assert set(table["status"][blind]) == {"inertial_only"}
    assert table["position_sigma_m"][blind][-1] > 5 * table["position_sigma_m"][blind][0]
    assert np.nanmedian(table["match_ratio"][blind]) < 0.1 < 0.9 < np.nanmedian(table["match_ratio"][~blind])
    assert np.nanmedian(table["position_gap_sigma"][blind]) > 3 * np.nanmedian(table["position_gap_sigma"][~blind])
    assert error_m(result.trajectory, scene.truth) < min(error_m(result.trajectory_live, scene.truth), 0.05)


def test_it_does_not_coast_for_good():
    scene, frames, _, _ = filmed("room", blind=((3, 7),))
    result = ride(scene.rig, frames, imu={"max_coast_s": 2}).result
    status, t_ns = result.frames["status"], result.frames["t_ns"]
    assert set(status[(t_ns > 5.2e9) & (t_ns < 7e9)]) == {"lost"}
    assert status[-1] == "tracking"
    assert not np.isin(t_ns[status == "lost"], result.trajectory_live.t_ns).any()
    assert any("lost" in warning for warning in result.warnings)
