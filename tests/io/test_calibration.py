import os

import calibrations as write
import cv2
import numpy as np
import pytest
from calibrations import DENSITIES, RATE_HZ, SIZE, WRITERS, Truth, inv, named
from fuzz.calibration_files import damaged
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from recordings import rigid

import vection
from vection import VectionError
from vection.evaluation import compare
from vection.io.calibration import read_calibration as load
from vection.io.text.trajectories import read_trajectory
from vection.io.warnings import Warnings

POINTS = np.array([[0.0, 0, 2], [0.9, -0.4, 2], [-0.5, 0.6, 1.5]])
TRUTH = Truth()


def rig_of(calibration, imu=True, size=SIZE, warnings=None):
    count = len(calibration.cameras)
    return calibration.rig(range(count), [size] * count, RATE_HZ if imu else None, False, warnings or Warnings())


def mounts(calibration):
    return [camera.T_rig_camera for camera in calibration.cameras]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


def floats(bound, count):
    return st.tuples(*[st.floats(-bound, bound)] * count)


@st.composite
def truths(draw):
    T_imu_first = rigid(draw(floats(1.8, 3)), draw(floats(2, 3)))
    T_first_second = rigid(draw(floats(0.05, 3)), np.add(draw(floats(0.02, 3)), [0.1, 0, 0]))
    return Truth(
        (T_imu_first, T_imu_first @ T_first_second),
        tuple(tuple(np.add(draw(floats(40, 4)), TRUTH.intrinsics[0]).tolist()) for _ in range(2)),
        (draw(floats(0.02, 4)), draw(floats(0.02, 4))),
        draw(st.floats(-0.2, 0.2)),
    )


@pytest.mark.parametrize("writer", WRITERS[:10])
@settings(max_examples=10)
@given(truths())
def test_each_dialect_gives_the_rig_that_it_was_written_from(tmp_path_factory, writer, truth):
    calibration = load(writer(tmp_path_factory.mktemp("calibration"), truth))
    assert len(calibration.cameras) == (1 if writer is write.vins_mono else 2)
    assert calibration.places_imu == (writer is not write.camera_info)
    rig = rig_of(calibration, calibration.places_imu)
    expected = truth.T_imu_cameras if rig.imu else (np.eye(4), truth.T_first_second)
    for index, camera in enumerate(rig.cameras):
        assert_allclose(camera.T_rig_camera, expected[index], atol=1e-7)
        assert_allclose(camera.lens.project(POINTS), truth.pixels(index, POINTS), atol=1e-6)
    if rig.imu:
        assert {name: getattr(rig.imu, name) for name in DENSITIES} == pytest.approx(DENSITIES)
        has_offset = writer not in (write.orb_slam, write.euroc)
        assert rig.imu.clock_offset_s == pytest.approx(truth.imu_ahead_s * has_offset, abs=1e-9)
    if writer in WRITERS[:4]:
        assert (calibration.camera_topics[0], calibration.imu_topic) == ("/cam0", "/imu")


@pytest.mark.parametrize("form", ["raw", "tracking", "odometry"])
@settings(max_examples=10)
@given(truths())
def test_kitti_places_its_rectified_cameras(tmp_path_factory, form, truth):
    calibration = load(write.kitti(tmp_path_factory.mktemp("kitti"), truth, form))
    assert calibration.places_imu == (form != "odometry")
    T_rig_first = truth.T_imu_cameras[0] if calibration.places_imu else np.eye(4)
    assert_allclose(mounts(calibration), [T_rig_first, T_rig_first @ rigid([0, 0, 0], [0.5, 0, 0])], atol=1e-9)
    assert_allclose([camera.intrinsics for camera in rig_of(calibration, False).cameras], truth.intrinsics)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("writer", WRITERS)
@settings(max_examples=20)
@given(st.randoms(use_true_random=True))
def test_a_damaged_file_gives_a_rig_or_a_message_that_names_it(tmp_path_factory, writer, random):
    folder = tmp_path_factory.mktemp("damaged")
    path = writer(folder, TRUTH)
    victim = random.choice(sorted(folder.rglob("*.*")))
    victim.write_bytes(damaged(victim.read_bytes(), random))
    try:
        calibration = load(path)
    except VectionError as error:
        assert str(folder) in str(error)
    else:
        assert_allclose(np.linalg.det(mounts(calibration)), 1)


@pytest.mark.parametrize(
    ("model", "leading", "lens", "expected"),
    [
        ("omni", [0.8], "radtan", ("unified", (0.8, *TRUTH.distortions[0]))),
        ("omni", [0.8], "none", ("unified", (0.8,))),
        ("ds", [-0.2, 0.6], "none", ("double-sphere", (-0.2, 0.6))),
        ("eucm", [0.6, 1.1], "none", ("extended-unified", (0.6, 1.1))),
        ("pinhole", [], "equidistant", ("equidistant", TRUTH.distortions[0])),
    ],
)
def test_kalibrs_lenses(tmp_path, model, leading, lens, expected):
    entries = {"camera_model": model, "intrinsics": [*leading, *TRUTH.intrinsics[0]], "distortion_model": lens}
    [camera] = load(write.write_yaml(tmp_path / "a", {"cam0": write.kalibr_camera(TRUTH, 0) | entries})).cameras
    assert (camera.model, camera.distortion, camera.intrinsics) == (*expected, TRUTH.intrinsics[0])


def test_basalts_unified_lens_is_meis(tmp_path):
    xi, gamma = 0.8, 800
    values = named("fx fy cx cy alpha", (gamma / (1 + xi), gamma / (1 + xi), 370, 240, xi / (1 + xi)))
    camera = load(write.basalt(tmp_path, TRUTH, {"camera_type": "ucm", "intrinsics": values})).cameras[0]
    depths = POINTS[:, 2:] + xi * np.linalg.norm(POINTS, axis=1, keepdims=True)
    assert_allclose(camera.lens.project(POINTS), gamma * POINTS[:, :2] / depths + (370, 240))


def test_each_programs_fisheye_is_opencvs(tmp_path):
    k, intrinsics = (0.02, -0.01, 0.004, -0.002), TRUTH.intrinsics[0]
    vins = {"model_type": "KANNALA_BRANDT", "projection_parameters": named("mu mv u0 v0 k2 k3 k4 k5", intrinsics + k)}
    values = named("fx fy cx cy k1 k2 k3 k4", intrinsics + k)
    orb = {"Camera.type": "KannalaBrandt8", "Camera.width": 752, "Camera.height": 480}
    for path in (
        write.write_opencv(tmp_path / "vins", write.vins_camera(TRUTH, 0) | vins),
        write.write_opencv(tmp_path / "orb", orb | {f"Camera1.{name}": value for name, value in values.items()}),
        write.basalt(tmp_path, TRUTH, {"camera_type": "kb4", "intrinsics": values}),
    ):
        pixels = cv2.fisheye.projectPoints(POINTS[None], np.zeros(3), np.zeros(3), TRUTH.K(0), np.array(k))[0][0]
        assert_allclose(load(path).cameras[0].lens.project(POINTS), pixels)


def test_orb_slams_older_form_has_a_baseline_unless_it_has_depth(tmp_path):
    older = named("fx fy cx cy width height bf", (500, 500, 320, 240, 640, 480, 40), "Camera.")
    assert_allclose(mounts(load(write.write_opencv(tmp_path / "a", older)))[1][:3, 3], (0.08, 0, 0))
    with_depth = load(
        write.write_opencv(tmp_path / "a", older | {"DepthMapFactor": 5000.0, "Tbc": TRUTH.T_first_second})
    )
    assert with_depth.depth_scale == 5000 and with_depth.places_imu
    assert_allclose(mounts(with_depth), [TRUTH.T_first_second], atol=1e-12)


def test_camera_info_is_read_alone_and_as_a_topic_is_printed(tmp_path):
    write.camera_info(tmp_path, TRUTH)
    [right] = load(tmp_path / "right.yaml").cameras
    assert right.intrinsics == TRUTH.intrinsics[1]
    (tmp_path / "right.yaml").write_text((tmp_path / "left.yaml").read_text())  # not calibrated as a pair
    assert len(load(tmp_path / "left.yaml").cameras) == 1
    echo = "height: 480\nwidth: 640\ndistortion_model: plumb_bob\nd: []\nk: [500, 0, 320, 0, 501, 240, 0, 0, 1]\n---\n"
    (tmp_path / "echo.txt").write_text(echo)
    assert load(tmp_path / "echo.txt").cameras[0].intrinsics == (500, 501, 320, 240)


def test_eurocs_files_are_found_from_their_folder(tmp_path):
    path = write.euroc(tmp_path, TRUTH)
    for given_path in (tmp_path, tmp_path / "mav0", tmp_path / "mav0/imu0/sensor.yaml"):
        assert_allclose(mounts(load(given_path)), TRUTH.T_imu_cameras, atol=1e-12)
    assert_allclose(mounts(load(path.rename(tmp_path / "alone.yaml"))), [np.eye(4)])


def test_of_several_imu_files_the_chains_own_counts_or_else_none(tmp_path):
    chain, warnings = write.kalibr(tmp_path, TRUTH), Warnings()
    (tmp_path / "imu-notes.yaml").write_text("[")
    assert load(chain).noise == DENSITIES
    write.write_yaml(tmp_path / "imu-other.yaml", {"imu0": {"gyroscope_noise_density": 0.5}})
    rig_of(load(chain), warnings=warnings)
    assert load(chain).noise == {} and "disagree" in next(iter(warnings))
    (tmp_path / "imu-other.yaml").rename(tmp_path / "imu-walk.yaml")
    assert load(chain).noise == {"gyro_noise": 0.5}


@pytest.mark.parametrize(("old", "new"), [("imu: 1", "imu: 0"), ("estimate_extrinsic: 0", "estimate_extrinsic: 2")])
def test_vins_may_say_that_its_body_is_not_the_imu(tmp_path, old, new):
    calibration = load(edit(write.vins_fusion(tmp_path, TRUTH), old, new))
    assert_allclose(mounts(calibration), [np.eye(4), TRUTH.T_first_second], atol=1e-12)
    with pytest.raises(VectionError, match="does not say where the IMU is"):
        rig_of(calibration)


def test_named_files_are_only_read_and_must_be_plain_files(tmp_path):
    path = edit(write.vins_fusion(tmp_path, TRUTH), "eye0.yaml", "/home/someone/rig/eye0.yaml")
    path.write_text(f"{path.read_text()}output_path: {tmp_path / 'output'}\n")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert load(path).cameras[0].intrinsics == TRUTH.intrinsics[0]
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    (tmp_path / "eye1.yaml").unlink()
    getattr(os, "mkfifo", os.mkdir)(tmp_path / "eye1.yaml")  # reading a pipe would never end
    with pytest.raises(VectionError, match=r"'cam1_calib' is 'eye1\.yaml', which is no file"):
        load(path)


@pytest.mark.parametrize(
    ("writer", "old", "new", "message"),
    [
        (write.kalibr, "radtan", "fov", "cam0: 'distortion_model' is 'fov', which is not supported"),
        (write.kalibr, "T_cn_cnm1", "other", "cam1 has no 'T_cn_cnm1'"),
        (write.kalibr, "458.0, 451.0", "0.6, 0.9", "focal length is 0.6. Give it in pixels"),
        (write.kalibr, "cam0:", "left:", "describes no camera.*Kalibr, OpenVINS"),
        (write.openvins, "eyes", "lost", "'rig/lost.yaml', which is no file"),
        (write.vins_fusion, "num_of_cam: 2", "num_of_cam: 3", "Give 1 or 2"),
        (write.vins_mono, "PINHOLE", "SCARAMUZZA", "not supported"),
        (write.orb_slam, "Stereo.T_c1_c2", "other", "has no 'Stereo.T_c1_c2'"),
        (write.orb_slam, "Stereo.T_c1_c2", "LEFT.K", "both raw and rectified"),
        (write.orb_slam, "Camera2.p1", "other", "has no 'Camera2.p1'"),
        (write.basalt, '"qw": 0', '"qw": 1', "T_imu_cam 0: .* quaternion of length 1"),
        (write.basalt, '"resolution": [', '"resolution": [[1, 2],', "differ in length"),
        (write.basalt, '"px":', '"px"', "not valid JSON at line 5"),
        (write.kitti, "Tr_imu_velo ", "Tr_imu_velo 1 ", "'Tr_imu_velo' is"),
    ],
)
def test_a_fault_is_named(tmp_path, writer, old, new, message):
    with pytest.raises(VectionError, match=message):
        load(edit(writer(tmp_path, TRUTH), old, new))


@pytest.mark.parametrize("size", [(376, 240), (1504, 960), (501, 320)])
def test_a_calibration_is_rescaled_as_the_images_were(tmp_path, size):
    calibration, warnings = load(write.kalibr(tmp_path, TRUTH)), Warnings()
    camera = rig_of(calibration, size=size, warnings=warnings).cameras[0]
    assert f"752 x 480, but its images are {size[0]} x {size[1]}. It was rescaled" in next(iter(warnings))
    full_pixels = np.dstack(np.meshgrid(np.arange(752.0), np.arange(480.0)))
    x, y = cv2.resize(full_pixels, size)[50, 70]  # where this pixel of the resized image came from
    assert_allclose(camera.lens.rays(np.array([70.0, 50])), calibration.cameras[0].lens.rays(np.array([x, y])), 1e-5)


@pytest.mark.parametrize(("size", "fix"), [((640, 480), "shapes differ"), ((480, 752), "width first")])
def test_another_shape_is_refused_with_both_sizes(tmp_path, size, fix):
    with pytest.raises(VectionError, match=f"752 x 480, but its images are {size[0]} x {size[1]}.*{fix}"):
        rig_of(load(write.kalibr(tmp_path, TRUTH)), size=size)


@pytest.fixture
def real(real_data):
    return real_data / "files/calibration"


OF_EUROC = (
    "openvins-euroc/kalibr_imucam_chain.yaml",
    "orb-slam3/stereo_inertial_EuRoC.yaml",
    "vins-fusion-euroc/euroc_stereo_imu_config.yaml",
)


def test_every_real_file_loads_or_says_that_it_lacks_cameras(real):
    paths = sorted(path for path in real.glob("*/*.yaml") if path.parent.name not in ("others", "kimera"))
    assert len(paths) >= 18
    for path in paths:
        if path.name in ("imu.yaml", "imu-dynamic.yaml", "kalibr_imu_chain.yaml"):
            with pytest.raises(VectionError, match="an IMU, but no camera"):
                load(path)
        elif path.name == "right.yaml" or path.stem.endswith(("mei", "pinhole")):
            assert len(load(path).cameras) == 1
        else:  # the second camera is to the right, whichever way the file's transforms run
            first, second = mounts(calibration := load(path))
            x, *others = (inv(first) @ second)[:3, 3]
            assert 0.04 < x < 0.13 and np.abs(others).max() < 0.002, path
            assert calibration.places_imu == (path.name not in ("left.yaml", "camchain-static.yaml"))
            assert len(calibration.noise) == 4 * (calibration.places_imu and "hand-edited" not in str(path))


@pytest.mark.parametrize("name", OF_EUROC)
def test_the_real_calibrations_of_euroc_agree(real_data, real, name):
    own, other = load(real_data / "mh01/recording"), load(real / name)
    assert_allclose(mounts(other), mounts(own), atol=1e-6)
    for a, b in zip(own.cameras, other.cameras, strict=True):
        assert_allclose(b.lens.project(POINTS), a.lens.project(POINTS), atol=10 if "vins" in name else 1e-6)


@pytest.mark.parametrize("name", OF_EUROC[1:])
def test_the_real_flight_is_tracked_with_another_programs_calibration(real_data, real, name):
    result = vection.run(real_data / "mh01/recording", calib=real / name, end=3)
    truth = read_trajectory(real_data / "mh01/truth/trajectory.tum", Warnings())
    assert compare(result.trajectory, truth).ate_m < 0.02
