"""What an earlier release stored opens, whole. The files are also read here without the package, to compare."""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import cv2
import numpy as np
import onnx
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

import vection
from vection.batch.plan import plan
from vection.batch.summary import check_batch_folder, read_unfinished
from vection.cli import app
from vection.io.config import read_settings
from vection.io.labels import read_labels, writable_labels
from vection.simulation import Scene, save

STORED = Path(__file__).with_name("format-1")
RECORDINGS = {"ride-result": "ride", "drive-result": "drive/image_02/0000"}
each_result = pytest.mark.parametrize("name", RECORDINGS)


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(STORED, tmp_path / "copy")


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def manifest(folder):
    return json.loads((folder / "run.json").read_text())


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def flat(values, prefix=""):
    """Nested dictionaries, by dotted names."""
    if not isinstance(values, dict):
        return {prefix[:-1]: values}
    return {name: one for key, value in values.items() for name, one in flat(value, f"{prefix}{key}.").items()}


def assert_is_file(trajectory, path):
    rows = np.loadtxt(path, ndmin=2)
    assert_array_equal(trajectory.t_ns, np.rint(rows[:, 0] * 1e9))
    assert_allclose(trajectory.poses[:, :3, 3], rows[:, 1:4])
    assert_allclose(trajectory.poses[:, :3, :3], Rotation.from_quat(rows[:, 4:]).as_matrix(), atol=1e-8)


@each_result
def test_a_result_is_read_whole(name):
    result, told = vection.read_result(folder := STORED / name), manifest(folder)
    assert_is_file(result.trajectory, folder / "trajectory.tum")
    assert_is_file(result.trajectory_live, folder / "trajectory_live.tum")
    assert list(result.bodies) == told["bodies"] != []
    for id, body in result.bodies.items():
        assert_is_file(body, folder / f"bodies/{id}.tum")
    rows = table(folder / "frames.csv")
    assert list(result.frames) == list(rows[0]) and result.frames["status"].tolist() == [row["status"] for row in rows]
    for column in rows[0].keys() - {"status"}:
        assert_array_equal(result.frames[column], [float(row[column] or "nan") for row in rows])
    assert (result.frames["t_ns"].dtype, result.frames["conflict"].dtype) == (np.int64, bool)
    assert list(map(list, result.conflicts)) == told["conflicts"] != []
    assert (result.clock_offset_s, list(result.warnings)) == (told["clock_offset_s"], told["warnings"])
    assert vars(result.timing).items() >= {key: told["timing"][key] for key in ("mean_ms", "p95_ms")}.items()
    assert flat(vection.Settings(**told["settings"]).model_dump()).items() >= flat(told["settings"]).items()


def test_a_replay_has_the_masks_the_landmarks_and_the_body():
    folder = STORED / "ride-result"
    estimates = [estimate for _, estimate in vection.Replay(folder, recording=STORED / "ride")]
    assert [estimate.t_ns for estimate in estimates] == list(range(0, 25 * 10**8, 10**8))
    for estimate in estimates:
        assert_array_equal(estimate.mask, cv2.imread(str(folder / f"masks/{estimate.t_ns}.png"), cv2.IMREAD_UNCHANGED))
    landmarks = np.loadtxt(folder / "landmarks.csv", delimiter=",", skiprows=1)
    landmarks = landmarks[landmarks[:, 0] == landmarks[-1, 0]]
    then = estimates[round(landmarks[0, 0] / 1e8)]
    assert_allclose(np.c_[then.tracks.labels, then.tracks.points], landmarks[:, 1:], atol=1e-6)
    assert [body.id for body in then.bodies] == [1] and then.conflict and then.mask.mean() > 100


def test_a_replay_has_the_cars():
    replay = vection.Replay(STORED / "drive-result", recording=STORED / RECORDINGS["drive-result"])
    cars = {body.id: body.car for _, estimate in replay for body in estimate.bodies}
    assert {id: car.parked for id, car in cars.items()} == {1: True, 2: True, 3: True, 4: False}
    for row in table(replay.folder / "cars.csv"):
        car = cars[int(row["id"])]
        assert [*car.size, car.score] == [float(row[key]) for key in ("length_m", "width_m", "height_m", "score")]
        assert car.keypoints.tolist() == [[float(row[f"{axis}{k}"]) for axis in "xyz"] for k in range(36)]


@each_result
def test_a_result_is_filmed(name, tmp_path):
    filmed = command("view", STORED / name, "--recording", STORED / RECORDINGS[name], "--video", tmp_path / "a.mp4")
    frames = cv2.VideoCapture(str(tmp_path / "a.mp4")).get(cv2.CAP_PROP_FRAME_COUNT)
    assert (filmed.exit_code, frames) == (0, manifest(STORED / name)["frames"])


def test_a_result_is_scored_as_it_was():
    scores = json.loads(command("eval", STORED / "ride-result", STORED / "ride", "--json").stdout)
    told = manifest(STORED / "ride-result")["scores"]
    assert {key: scores[key] for key in told} == pytest.approx(told, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "options"), [("ride-result", {"masks": True}), ("drive-result", {"camera_height": 1.3})]
)
def test_a_result_is_replaced_by_one_with_all_its_files_keys_and_columns(name, options, copy):
    vection.run(copy / RECORDINGS[name], copy / name, check=False, **options)
    old, new = manifest(STORED / name), manifest(copy / name)
    promised = {key for key in flat(old) if not key.startswith(("timing.stages_ms", "scores"))}
    assert flat(new).keys() >= promised and "scores" in new and new["timing"]["stages_ms"]
    assert set(new["files"]) >= {file for file in old["files"] if not file.startswith("bodies/")}
    assert not (copy / name / "bodies").exists()
    for file, count in {"frames.csv": 3, "landmarks.csv": 5, "cars.csv": 116}.items():
        if file in old["files"]:
            was, now = ((folder / name / file).read_text().split()[0].split(",") for folder in (STORED, copy))
            assert now[:count] == was[:count]


def test_a_calibration_that_moved_with_its_recording_is_found(copy):
    told = manifest(copy / "drive-result")
    told["options"]["calib"] = "/recordings/drive/dashcam.txt"
    (copy / "drive-result/run.json").write_text(json.dumps(told))
    (copy / "drive/calib/0000.txt").rename(copy / "drive/dashcam.txt")
    assert len(list(vection.Replay(copy / "drive-result", recording=copy / RECORDINGS["drive-result"]))) == 15


@pytest.mark.parametrize("file", ["trajectory.tum", "frames.csv"])
def test_a_result_that_was_cut_short_is_not_taken_for_whole(file, copy):
    path = copy / "ride-result" / file
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-2]))
    with pytest.raises(vection.VectionError, match="23 rows of 25"):
        vection.read_result(path.parent)


def test_an_unknown_status_is_damage(copy):
    path = copy / "drive-result/frames.csv"
    path.write_text(path.read_text().replace("tracking", "Tracking"))
    with pytest.raises(vection.VectionError, match="damaged at line 2"):
        vection.read_result(path.parent)


@pytest.mark.parametrize("name", ["settings.toml", "settings.yaml"])
def test_every_setting_is_read(name):
    written = flat(tomllib.loads((STORED / "settings.toml").read_text()))
    del written["format"]
    written |= {key: str(STORED / written[key]) for key in ("model", "road.car_shape")}
    assert flat(read_settings(STORED / name).model_dump()).items() >= written.items()


def test_labels_are_read_and_can_be_added_to(copy):
    def columns(mask):
        return mask.sum(), int(mask.any(axis=0).argmax())

    recording = vection.open(copy / "ride", check=False)
    labels = read_labels(recording)
    assert labels.states() == {0: "model-labelled", 10**8: "reviewed", 2 * 10**8: "reviewed"}
    assert [columns(labels.read(t_ns)) for t_ns in labels.states()] == [(10_000, 0), (10_000, 200), (0, 0)]
    assert columns(labels.read(10**8, "model-labelled")) == (10_000, 100)
    assert writable_labels(recording).states() == labels.states()


def test_a_batchs_summary_is_read():
    check_batch_folder(STORED / "batch")
    [row] = read_unfinished(STORED / "batch")
    assert (row.name, row.status, row.message) == ("broken", "failed", "It holds no images.")


def test_a_batch_keeps_a_result_that_is_older_than_a_setting(copy):
    folder = (copy / "ride-result").rename(copy / "batch/ride-result")
    told = manifest(folder) | {"input": str(copy / "ride")}
    told["settings"] = {"masks": True}
    (folder / "run.json").write_text(json.dumps(told))
    assert plan([copy / "ride"], copy / "batch", masks=True).finished == 1
    assert plan([copy / "ride"], copy / "batch").outdated == {"made with other settings": 1}


@pytest.fixture(scope="module")
def room():
    scene = Scene("room", seconds=1.5, size=(400, 250), fps=10)
    return scene.rig, list(scene)


def test_a_conflict_model_is_given_the_image_and_gives_the_mask(room):
    rig, frames = room
    settings = vection.Settings(conflict={"detector": "network"}, model=STORED / "conflict.onnx", masks=True)
    tracker = vection.Tracker(rig, settings)
    mask = [tracker.track(frame).mask for frame in frames][-1]
    seen, image = (cv2.resize(one, (40, 25), interpolation=cv2.INTER_AREA) for one in (mask, frames[-1].images[0]))
    assert_allclose(seen, image.astype(float), atol=12)


def test_an_odometry_model_tracks_and_its_card_is_read(room):
    settings = vection.Settings(method="learned", model=STORED / "odometry.onnx")
    own = vection.run(STORED / "ride", config=settings, check=False)
    assert own.clock_offset_s == pytest.approx(0.004) and not any("another rig" in text for text in own.warnings)
    tracker = vection.Tracker(room[0], settings)
    assert [tracker.track(frame).status for frame in room[1]][-1] == "tracking"


def test_newer_formats_are_refused_and_left_as_they_are(copy):
    def contents():
        return {path: path.read_bytes() for path in copy.rglob("*") if path.is_file()}

    scene = Scene("room", seconds=0.1, size=(160, 100))
    save(scene, copy / "made")
    for name in ("ride-result/run.json", "ride.labels/labels.json", "batch/summary.json", "made/truth/simulation.json"):
        (copy / name).write_text(json.dumps(json.loads((copy / name).read_text()) | {"format": 99}))
    (copy / "settings.toml").write_text("format = 99\nnovelty = true")
    onnx.helper.set_model_props(model := onnx.load(copy / "odometry.onnx"), {"vection_format": "99"})
    onnx.save(model, copy / "odometry.onnx")
    ride, result, before = copy / "ride", copy / "ride-result", contents()
    for attempt in (
        lambda: vection.read_result(result),
        lambda: vection.run(ride, result, check=False),
        lambda: vection.run(ride, config=copy / "settings.toml"),
        lambda: vection.run(ride, method="learned", model=copy / "odometry.onnx", check=False),
        lambda: writable_labels(vection.open(ride, check=False)),
        lambda: check_batch_folder(copy / "batch"),
        lambda: save(scene, copy / "made"),
    ):
        with pytest.raises(vection.VectionError, match=r"in format 99.* Upgrade vection"):
            attempt()
    assert "in format 99" in command("eval", result, ride).stderr
    assert contents() == before
