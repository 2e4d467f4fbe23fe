import numpy as np
import pytest
from numpy.testing import assert_allclose
from streets import FRAMES, HEIGHT, WIDTH, write_street

import vection
from vection import Frame, VectionError

BOXES = {0: [(10, 20, 50, 60, 0.9), (100, 30, 180, 90, 0.25)], 7: [(600, 200, WIDTH, HEIGHT, 0.5)]}
HEADER = "frame,x1,y1,x2,y2,score\n"
ROWS = "0,10,20,50,60,0.9\n7,600,200,700,260,0.5\n0,100,30,180,90,0.25\n"
SOLID = "1.5 1.6 4.0 1 2 30 0.1"
FILES = {
    "table": HEADER + ROWS,
    "without a header": ROWS,
    "two joined, under a title": f"Cars\n{HEADER}{ROWS[:18]}{HEADER}{ROWS[18:]}",
    "MOT under a title": "Cars,,,,,,\n1,-1,11,21,40,40,0.9\n1,-1,101,31,80,60,0.25\n8,-1,601,201,100,60,0.5\n",
    "spreadsheet": "\ufeff" + (HEADER + ROWS).replace(",", ";").replace(".", ",").replace("\n", ";\r\n"),
    "pandas": ",xmin,ymin,xmax,ymax,confidence,class,name,frame\n0,10,20,50,60,0.9,2,car,0\n1,5,5,9,9,1,0,person,0\n"
    "2,100,30,180,90,0.25,7,truck,0\n3,600,200,700,260,0.5,2,car,7\n",
    "MOT": "1,-1,11,21,40,40,0.9,-1,-1,-1\n1,-1,101,31,80,60,0.25,-1,-1,-1\n8,-1,601,201,100,60,0.5,-1,-1,-1\n",
    "MOT with a header": "frame,id,bb_left,bb_top,bb_width,bb_height,conf\n1,4,11,21,40,40,0.9\n1,5,101,31,80,60,0.25\n"
    "8,4,601,201,100,60,0.5\n",
    "KITTI": f"0 -1 DontCare -1 -1 -10 0 0 0 0 {SOLID} 1\n0 3 Car 0 0 1 10 20 50 60 {SOLID} 0.9\n"
    f"0 4 Van 0 0 1 100 30 180 90 {SOLID} 0.25\n0 5 Cyclist 0 0 1 1 2 30 40 {SOLID} 1\n"
    f"7 3 Truck 0 0 1 600 200 700 260 {SOLID} 0.5\n",
}


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    return write_street(tmp_path_factory.mktemp("street"))


@pytest.fixture
def read(street, tmp_path):
    def read(text, images=street, **options):
        (tmp_path / "boxes.txt").write_bytes(text.encode())
        return vection.open(images, detections=tmp_path / "boxes.txt", camera_height=1.5, **options)

    return read


def assert_boxes(recording, frames):
    found = {int(frame.images[0][0, 0]) - 40: frame.detections for frame in recording}  # the image tells its number
    assert list(found) == list(frames)
    for number, detections in found.items():
        assert_allclose(detections, np.reshape(BOXES.get(number, []), (-1, 5)))


@pytest.mark.parametrize("layout", FILES)
def test_each_layout_gives_the_same_clipped_boxes(read, layout):
    assert_boxes(recording := read(FILES[layout]), range(FRAMES))
    assert not recording.warnings and recording.rig.camera_height_m == 1.5


def test_boxes_stay_with_their_frames_when_others_are_left_out(read, tmp_path):
    images = write_street(tmp_path)
    (images / "000005.png").unlink()
    (images / "000006.png").write_text("cut off")
    assert_boxes(read(FILES["MOT"], images, start=0.4, end=0.8), [4, 7, 8])


@pytest.mark.parametrize(
    ("scores", "expected", "warning"),
    [
        ((95, 40), (0.95, 0.4), "per cent"),
        ((np.log(9), -np.log(3)), (0.9, 0.25), "log-odds"),
        ((-1, -1), (1, 1), None),
        ((1.0001, 0.5), (1, 0.5), None),
    ],
)
def test_scores_become_probabilities(read, scores, expected, warning):
    recording = read("".join(f"1,-1,11,21,40,40,{score}\n" for score in scores), end=0)
    assert_allclose(next(iter(recording)).detections[:, 4], expected)
    assert [warning in one for one in recording.warnings] == [True] * bool(warning)


@pytest.mark.parametrize("text", ["", HEADER, f"0 5 Cyclist 0 0 1 1 2 30 40 {SOLID}\n"])
def test_a_file_without_cars_is_a_warning(read, text):
    assert "no box of a car" in read(text).warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + ROWS + "3,650,20,700,60,1\n", "line 5 .* outside the image, which is 640 x 240"),
        (HEADER + ROWS + "3,-50,20,0,60,1\n", "line 5 .* outside the image"),
        (HEADER + "\n3,50,20,50,60,1\n", "line 3 .* no width or no height"),
        (HEADER + ROWS + "30,10,20,50,60,1\n", "frame 30 in line 5, .* 0 to 29"),
        (HEADER + "0.1,10,20,50,60,1\n", "frame 0.1 in line 2"),
        ("0,-1,11,21,40,40,0.9\n", "frame 0 in line 1, but as MOT counts .* 1 to 30"),
        (HEADER + ROWS * 4 + "3,10,20,50,60,90\n", "line 14 .* score"),
        (HEADER + "3,0.1,0.2,0.5,0.6,0.9\n", "not shares"),
        (HEADER + "3,0.1,0.2,0.5,0.6,0.9\n4,-0.01,0.2,1.01,0.6,0.9\n", "boxes.txt .* not shares"),
        (HEADER + "1,10,20,50,60,1\n30,10,20,50,60,1\n", "counts frames from 1"),
        (HEADER + ROWS + "3,10,20,5", "line 5, '3,10,20,5'"),
        (HEADER + "3,10,20,nan,60,1\n", "line 2"),
        (HEADER + "3,10,5,20,5,50,5,60,5,0,9\n", "line 2"),
        ("frame,cx,cy,w,h,score\n" + ROWS, "no known layout at line 1.*frame,x1,y1,x2,y2,score"),
        ("1,4,11,21,40,40\n", "no known layout at line 1"),
        (f"Car 0 0 1 10 20 50 60 {SOLID}\n", "no known layout at line 1"),
        ('[{"image_id": 0, "bbox": [1, 2, 3, 4]}]', "no known layout at line 1"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(read, text, message):
    with pytest.raises(VectionError, match=message):
        read(text)


@pytest.mark.parametrize("height", [0, -1.6, 165, 0.05, float("nan"), "high"])
def test_an_implausible_height_is_refused(street, height):
    with pytest.raises(VectionError, match="height"):
        vection.open(street, camera_height=height)


def test_keypoints_go_with_the_boxes_that_they_overlap(read, street, tmp_path):
    file, keypoints = tmp_path / "keypoints.csv", np.c_[np.arange(72).reshape(36, 2), np.full(36, 0.5)]

    def write(frame):
        file.write_text(",".join(map(str, [frame, 101, 30, 180, 91, *keypoints.ravel()])))

    write(0)
    first, second = read(FILES["MOT"], keypoints=file, end=0.1)
    assert_allclose(first.keypoints, [np.full((36, 3), np.nan), keypoints])
    assert second.keypoints.shape == (0, 36, 3)
    with pytest.raises(VectionError, match="needs --detections"):
        vection.open(street, keypoints=file)
    for frame, message in {1: "No box of", 30: "frame 30"}.items():
        write(frame)
        with pytest.raises(VectionError, match=message):
            read(ROWS, keypoints=file)


def live(**cars):
    return Frame(t_ns=0, images=[np.zeros((HEIGHT, WIDTH), np.uint8)], **cars)


def test_a_live_frames_boxes_are_clipped_in_a_copy():
    given, keypoints = np.array([[-5.0, 20, 700, 60, 1]]), np.full((1, 36, 3), 0.5)
    keypoints[0, 3, :2] = np.nan
    frame = live(detections=given, keypoints=keypoints)
    assert frame.detections.tolist() == [[0, 20, WIDTH, 60, 1]] and given[0, 0] == -5
    assert frame.keypoints[0, 2:4].tolist() == [[0.5] * 3, [0] * 3]
    assert live(detections=[]).detections.shape == (0, 5)


@pytest.mark.parametrize(
    ("cars", "message"),
    [
        ({"detections": [10, 20, 50, 60, 1]}, r"shape \(5,\).*\(N, 5\)"),
        ({"detections": [[10, 20, 50, 60, 1], [1]]}, "not an array of numbers"),
        ({"detections": [BOXES[0][0], (10, 20, 50, np.nan, 1)]}, "detection 1, .* not finite"),
        ({"detections": [(10, 300, 50, 360, 1)]}, "outside the image"),
        ({"detections": [(10, 20, 50, 60, 90)]}, "score"),
        ({"detections": BOXES[0], "keypoints": np.ones((2, 17, 3))}, r"\(N, 36, 3\)"),
        ({"detections": BOXES[0], "keypoints": np.ones((1, 36, 3))}, "1 cars, but 2 detections"),
        ({"detections": BOXES[7], "keypoints": np.full((1, 36, 3), 2)}, "confidence"),
    ],
)
def test_a_live_frames_bad_cars_are_refused(cars, message):
    with pytest.raises(VectionError, match=message):
        live(**cars)


def test_the_folder_above_a_drive_points_to_its_images(street):
    with pytest.raises(VectionError, match=f"as in {street}"):
        vection.open(street.parents[1])


def test_rows_of_an_unknown_class_are_counted(read):
    rows = "".join(f"0,10,20,50,60,{kind}\n" for kind in ("car", "car.", "car.", "Pedestrian"))
    assert (
        "left out 2 rows whose class is no vehicle's: 2 of 'car.'"
        in read(f"frame,x1,y1,x2,y2,class\n{rows}").warnings[0]
    )


def test_thousands_of_boxes_in_a_frame_are_refused(read):
    with pytest.raises(VectionError, match="3000 boxes for frame 7, over the limit of 500"):
        read(HEADER + "7,10,20,50,60,0.9\n" * 3000)
