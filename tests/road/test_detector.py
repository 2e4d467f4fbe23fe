import numpy as np
import onnx
import pytest
from numpy.testing import assert_allclose
from onnx import TensorProto, helper, numpy_helper

from vection import VectionError, run
from vection.road.detector import Detector

IMAGE = np.zeros((200, 640), np.uint8)  # in a square of 320 it is halved, and lies 110 pixels down
CANDIDATES = [  # centre, size, score and COCO's class
    (100, 150, 40, 20, 0.9, 2),
    (101, 150, 40, 20, 0.6, 7),  # the same car, as a truck
    (310, 160, 40, 20, 0.5, 5),  # a bus that overhangs
    (200, 150, 10, 30, 0.95, 0),  # a person
    (240, 150, 20, 20, 0.05, 2),
    (100, 50, 40, 20, 0.8, 2),  # in the padding
]
FOUND = [(159.5, 59.5, 239.5, 99.5, 0.9), (579.5, 79.5, 639, 119.5, 0.5)]


def save(folder, nodes, constants, shape=(1, 3, 320, 320), outputs=("out",), **metadata):
    graph = helper.make_graph(
        nodes,
        "detector",
        [helper.make_tensor_value_info("images", TensorProto.FLOAT, shape)],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    helper.set_model_props(model, metadata)
    onnx.save(model, folder / "model.onnx")
    return folder / "model.onnx"


def constant(folder, output, outputs=("out",), **keywords):
    nodes = [helper.make_node("Identity", ["rows"], [name]) for name in outputs]
    return save(folder, nodes, {"rows": np.float32(output)}, outputs=outputs, **keywords)


def output(layout, candidates=CANDIDATES, classes=80):
    rows = np.array(candidates, float)
    chosen, scores = np.eye(classes)[rows[:, 5].astype(int)], rows[:, 4:5]
    if layout == "v5":
        return np.c_[rows[:, :4], scores**0.5, chosen * scores**0.5][None]
    if layout == "v8":
        return np.c_[rows[:, :4], chosen * scores].T[None]
    return np.c_[rows[:, :2] - rows[:, 2:4] / 2, rows[:, :2] + rows[:, 2:4] / 2, rows[:, 4:]][None]


LAYOUTS = pytest.mark.parametrize("layout", ["v5", "v8", "end-to-end"])


@LAYOUTS
def test_each_vehicle_is_found_once_in_the_images_pixels(tmp_path, layout):
    assert_allclose(Detector(constant(tmp_path, output(layout)))(IMAGE), FOUND, atol=1e-5)


@LAYOUTS
@pytest.mark.parametrize(
    "names", ["""{0: 'Van', 1: "child's seat", 2: 'dog'}""", "['Van', 'a', 'b']", '{"0": "van", "1": "a", "2": "b"}']
)
def test_the_models_own_classes_are_used(tmp_path, layout, names):
    rows = output(layout, [(*CANDIDATES[0][:5], 0), (*CANDIDATES[2][:5], 2)], 3)
    assert_allclose(Detector(constant(tmp_path, rows, names=names))(IMAGE), FOUND[:1], atol=1e-5)


@LAYOUTS
def test_one_class_is_told_from_end_to_end(tmp_path, layout):
    model = constant(tmp_path, output(layout, [(*CANDIDATES[0][:5], 0)], 1), names="{0: 'car'}")
    assert_allclose(Detector(model)(IMAGE), FOUND[:1], atol=1e-5)


@pytest.mark.parametrize("rows", [np.zeros((1, 0, 6)), np.zeros((1, 300, 6)), np.zeros((1, 84, 100))])
def test_an_empty_street(tmp_path, rows):
    assert Detector(constant(tmp_path, rows))(IMAGE).shape == (0, 5)


def test_a_run_takes_its_cars_from_the_model(tmp_path, real_data):
    model = constant(tmp_path, output("v8", [(240, 185, 70, 60, 0.9, 2)]))
    result = run(real_data / "road-0003/recording/image_02/0003", camera_height=1.65, model=model, end=0.8)
    assert [car.score for car in result.cars.values()] == pytest.approx([0.9])


def red_finder(folder, **keywords):
    """An end-to-end model that bounds the pixels whose first channel is bright."""
    node = helper.make_node
    nodes = [
        node("Gather", ["images", "zero"], ["red"], axis=1),
        node("Greater", ["red", "bright"], ["hot"]),
        node("NonZero", ["hot"], ["where"]),
        node("Gather", ["where", "xy"], ["pixels"]),
        node("Cast", ["pixels"], ["floats"], to=TensorProto.FLOAT),
        node("ReduceMin", ["floats"], ["low"], axes=[1], keepdims=0),
        node("ReduceMax", ["floats"], ["last"], axes=[1], keepdims=0),
        node("Add", ["last", "one"], ["high"]),
        node("ReduceMax", ["red"], ["score"], axes=[1, 2], keepdims=0),
        node("Concat", ["low", "high", "score", "car"], ["row"], axis=0),
        node("Clip", ["row", "nought", "far"], ["finite"]),
        node("Reshape", ["finite", "shape"], ["out"]),
    ]
    floats = {"bright": 0.5, "one": 1, "car": [2], "nought": 0, "far": 1e4}
    constants = {"zero": np.int64(0), "xy": np.int64([2, 1]), "shape": np.int64([1, 1, 6])}
    return save(folder, nodes, constants | {name: np.float32(value) for name, value in floats.items()}, **keywords)


@pytest.mark.parametrize("shape", [(1, 3, 640, 640), (1, 3, 384, 1280), ("batch", 3, "height", "width")])
@pytest.mark.parametrize("size", [(375, 1242), (400, 230)])
def test_a_box_comes_back_where_it_was_in_the_image(tmp_path, shape, size):
    detector, image = Detector(red_finder(tmp_path, shape=shape)), np.zeros((*size, 3), np.uint8)
    image[100:180, 120:200, 2] = 255
    assert_allclose(detector(image[..., 2]), [(119.5, 99.5, 199.5, 179.5, 1)], atol=1)
    image[10:50, 10:50, 0] = 255  # blue
    assert_allclose(detector(image), [(119.5, 99.5, 199.5, 179.5, 1)], atol=1)


@pytest.mark.parametrize(
    ("rows", "keywords", "message"),
    [
        (np.zeros((1, 1000)), {}, r"gives \[1 x 1000\], but .* \[1 x any x any\]"),
        (np.zeros((1, 84, 10)), {"outputs": ("boxes", "masks")}, r"\[1 x 84 x 10\] and \[1 x 84 x 10\], but"),
        (np.zeros((1, 12, 100)), {}, r"gives \[1 x 12 x 100\].*4\+C.*COCO's 80"),
        (np.zeros((1, 84, 100)), {"names": "{0: 'car', 1: 'bus'}"}, "the 2 that it names"),
        (np.zeros((1, 56, 100)), {"names": "{0: 'person'}"}, "finds only 'person'"),
        (output("v8"), {"shape": (1, 320, 320, 3)}, r"takes \[1 x 320 x 320 x 3\], but .* \[1 x 3 x any x any\]"),
        (output("v8") * 5, {}, "scores that are not from 0 to 1"),
        (output("v8", [(0.5, 0.5, 0.1, 0.1, 0.9, 2)]), {}, "not in pixels"),
    ],
)
def test_another_kind_of_model_is_refused_at_once(tmp_path, rows, keywords, message):
    with pytest.raises(VectionError, match=message):
        Detector(constant(tmp_path, rows, **keywords))
