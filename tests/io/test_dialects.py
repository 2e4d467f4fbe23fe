"""The dialects that give less than a whole rig, and the files that name their lens in some other way."""

import calibrations as write
import cv2
import numpy as np
import pytest
from calibrations import SIZE, Truth, inv, matrix, named, write_yaml
from numpy.testing import assert_allclose

from vection import VectionError
from vection.io.calibration import read_calibration as load
from vection.io.warnings import Warnings

POINTS = np.array([[0.0, 0, 2], [0.9, -0.4, 2], [-0.5, 0.6, 1.5]])
TRUTH = Truth()
LENS = {"camera_matrix": matrix(TRUTH.K(0)), "distortion_coefficients": matrix(TRUTH.distortions[0])}
CAMERA = named("image_width image_height", SIZE) | LENS


def fitted(calibration, size):
    count, warnings = len(calibration.cameras), Warnings()
    return calibration.rig(range(count), [size] * count, None, False, warnings).cameras, " ".join(warnings)


@pytest.mark.parametrize(
    ("writer", "count"), [(write.spectacular, 2), (write.zed, 2), (write.rtabmap, 2), (write.dso, 1), (write.opencv, 1)]
)
def test_each_gives_the_cameras_that_it_was_written_from(tmp_path, writer, count):
    calibration = load(writer(tmp_path, TRUTH))
    assert (len(calibration.cameras), calibration.places_imu) == (count, writer is write.spectacular)
    mounts = TRUTH.T_imu_cameras if calibration.places_imu else (np.eye(4), TRUTH.T_first_second)
    for index, camera in enumerate(calibration.cameras):
        assert_allclose(camera.T_rig_camera, mounts[index], atol=1e-7)
        assert_allclose(camera.lens.project(POINTS), TRUTH.pixels(index, POINTS), atol=1e-6)


def test_a_zed_is_read_at_the_resolution_of_its_images(tmp_path):
    calibration = load(write.zed(tmp_path, TRUTH))
    for size, fx in {(1280, 720): 458, (672, 376): 229}.items():
        (left, _), warnings = fitted(calibration, size)
        assert (left.intrinsics[0], warnings) == (fx, "")


@pytest.mark.parametrize(
    "writer",
    [
        lambda folder: write_yaml(folder / "a.yaml", CAMERA | {"camera_model": "fisheye"}),
        lambda folder: write_yaml(
            folder / "a.yaml",
            CAMERA | {"distortion_model": "equidistant", "distortion_coefficients": [*TRUTH.distortions[0], 0]},
        ),
        lambda folder: write.opencv(folder, TRUTH, ".xml", fisheye_model=1),
        lambda folder: write.opencv(folder, TRUTH, ".yml", fisheye_model=1),
    ],
)
def test_a_fisheye_is_one_whichever_key_says_so(tmp_path, writer):
    zero, D = np.zeros(3), np.array(TRUTH.distortions[0])
    pixels = cv2.fisheye.projectPoints(POINTS[None], zero, zero, TRUTH.K(0), D)[0][0]
    assert_allclose(load(writer(tmp_path)).cameras[0].lens.project(POINTS), pixels, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "intrinsics", "model"),
    [
        ("Pinhole 0.5 0.75 0.5 0.5 0\n640 480\nnone\n640 480", (320, 360, 319.5, 239.5), "radial-tangential"),
        ("300 310 320 240 0\n640 480\ncrop\n512 512", (300, 310, 320, 240), "radial-tangential"),
        ("KannalaBrandt 300 310 320 240 0.1 0 0 0\n640 480\n0.2 0.2 0.5 0.5 0", (300, 310, 320, 240), "equidistant"),
    ],
)
def test_dsos_forms(tmp_path, text, intrinsics, model):
    (tmp_path / "camera.txt").write_text(text)
    [camera] = load(tmp_path / "camera.txt").cameras
    assert (camera.width, camera.intrinsics, camera.model) == (640, intrinsics, model)


def test_the_three_coefficients_of_spectaculars_pinhole_are_radial(tmp_path):
    camera = named("focalLengthX focalLengthY principalPointX principalPointY imageWidth imageHeight", [99] * 6)
    camera |= {"model": "pinhole", "distortionCoefficients": [0.1, 0.2, 0.3]}
    assert load(write_yaml(tmp_path / "a.json", {"cameras": [camera]})).cameras[0].distortion == (0.1, 0.2, 0, 0, 0.3)


def test_orb_slam2s_files_take_the_size_of_the_images(tmp_path):
    settings = named("fx fy cx cy", (707, 707, 602, 183), "Camera.")
    without = load(write_yaml(tmp_path / "mono.yaml", settings))
    stock = load(write_yaml(tmp_path / "kitti.yaml", settings | named("width height", (1241, 376), "Camera.")))
    for calibration, size, warned in [(without, (1226, 370), ""), (without, (613, 185), "gives no size")] + [
        (stock, size, "1241 x 376") for size in ((1226, 370), (1224, 370))
    ]:
        [camera], warnings = fitted(calibration, size)
        assert ((camera.width, camera.height), camera.intrinsics) == (size, (707, 707, 602, 183))
        assert warned in warnings and bool(warned) == bool(warnings)


def test_a_camera_model_beside_the_lens_may_be_a_products_name(tmp_path):
    path = write_yaml(tmp_path / "a.yaml", CAMERA | {"distortion_model": "plumb_bob", "camera_model": "IMX219"})
    assert load(path).cameras[0].model == "radial-tangential"


def test_a_skew_is_a_warning(tmp_path):
    path = write_yaml(tmp_path / "a.yaml", CAMERA | {"camera_matrix": [400, -0.9, 376, 0, 400, 240, 0, 0, 1]})
    assert "skew of -0.9" in fitted(load(path), SIZE)[1]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.yaml", CAMERA | {"distortion_model": "plumb_bob", "Fisheye": 1}, "'distortion_model' and 'Fisheye' name"),
        ("a.yaml", CAMERA | {"camera_model": "omni"}, "'camera_model' is 'omni', which is not supported"),
        ("a.yaml", {"cameraMatrix": [1, 2], "distCoeffs": []}, "'cameraMatrix' is"),
        ("a.yaml", {"camera_name": "a", "K": LENS["camera_matrix"], "distortion": [1]}, "no 'distortion_coeff"),
        ("camera.txt", "0.53 0.66 0.49 0.5 0.897\n1280 1024\ncrop", "0.897, is of the FOV lens"),
        ("cameras.txt", "# Camera list\n1 PINHOLE 640 480 500 500 320 240", "a format that is not read"),
        ("ost.txt", "# oST version 5.0 parameters\n[image]\nwidth\n640\n[narrow_stereo]", "a format that is not read"),
        ("camera.npz", "PK\3\4\x14\0\0\0", "a format that is not read"),
        ("a.xml", "<?xml version='1.0'?>\n<opencv_storage>\n<K></opencv_storage>", "not valid XML.*line 3"),
    ],
)
def test_what_is_unclear_is_refused_in_the_files_own_words(tmp_path, name, content, message):
    path = tmp_path / name
    path.write_text(content) if isinstance(content, str) else write_yaml(path, content)
    with pytest.raises(VectionError, match=f"{name}.*{message}"):
        load(path)


@pytest.mark.parametrize(
    ("name", "fx", "model", "baseline", "places_imu"),
    [
        ("others/melodic-fisheye.yaml", 403.98, "equidistant", 0, False),
        ("others/rtabmap.yaml", 517.3, "radial-tangential", 0, False),
        ("others/SN1000.conf", 351.2, "radial-tangential", 0.12, False),
        ("others/okvis.yaml", 458.65, "radial-tangential", 0, True),
        ("others/spectacular.json", 450, "radial-tangential", 0, True),
        ("others/dso-camera.txt", 906.26, "radial-tangential", 0, False),
        ("kimera/LeftCameraParams.yaml", 458.65, "radial-tangential", 0.11, True),
    ],
)
def test_real_files(real_data, name, fx, model, baseline, places_imu):
    calibration = load(real_data / "files/calibration" / name)
    first, last = calibration.cameras[0], calibration.cameras[-1]
    assert (round(first.intrinsics[0], 2), first.model, calibration.places_imu) == (fx, model, places_imu)
    assert_allclose((inv(first.T_rig_camera) @ last.T_rig_camera)[:3, 3], (baseline, 0, 0), atol=1e-3)
