import numpy as np
import onnx
import pytest
from numpy.testing import assert_allclose
from onnx import TensorProto, helper

from vection.data.errors import VectionError
from vection.vision.network import JOB_KEY, Network

SHAPES = {"inputs": [(None, 4)], "outputs": [(None, 4)]}


def write_model(path, shape=("n", 4), job=None, kind=TensorProto.FLOAT):
    """It takes square roots."""
    x, y = (helper.make_tensor_value_info(name, kind, shape) for name in "xy")
    graph = helper.make_graph([helper.make_node("Sqrt", ["x"], ["y"])], "roots", [x], [y])
    model = helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 18)])
    helper.set_model_props(model, {JOB_KEY: job} if job else {})
    onnx.save(model, path)
    return path


@pytest.mark.parametrize("job", ["roots", None])
def test_a_model_for_the_job_or_for_none_runs(tmp_path, job):
    network = Network(write_model(tmp_path / "größe.onnx", job=job), "roots", **SHAPES)
    assert_allclose(network(np.full((3, 4), 9.0))[0], 3)
    assert network.input_shapes == [(None, 4)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"job": "masks"}, "is a model for 'masks', not for 'roots'"),
        ({"shape": (1, 5)}, r"takes \[1 x 5\], but a model for 'roots' takes \[any x 4\]"),
        ({"kind": TensorProto.DOUBLE}, "32-bit floats"),
    ],
)
def test_another_model_is_refused(tmp_path, options, message):
    with pytest.raises(VectionError, match=message):
        Network(write_model(tmp_path / "model.onnx", **options), "roots", **SHAPES)


def test_a_missing_or_corrupt_file_gives_one_message(tmp_path, capfd):
    with pytest.raises(VectionError, match="is not a file"):
        Network(tmp_path, "roots", **SHAPES)
    path = write_model(tmp_path / "model.onnx")
    for content in (b"", b"version https://git-lfs", path.read_bytes()[:40]):
        path.write_bytes(content)
        with pytest.raises(VectionError, match=r"Cannot load .* as an ONNX model"):
            Network(path, "roots", **SHAPES)
    assert not capfd.readouterr().err


def test_what_shows_only_in_running_gives_a_message_too(tmp_path):
    fixed = Network(write_model(tmp_path / "fixed.onnx", (1, 4)), "roots", **SHAPES)
    free = Network(write_model(tmp_path / "free.onnx", ("n", "m")), "roots", **SHAPES)
    for network, array, message in (
        (fixed, np.ones((2, 4)), "failed"),
        (fixed, -np.ones((1, 4)), "not finite"),
        (free, np.ones((2, 5)), r"gives \[2 x 5\]"),
    ):
        with pytest.raises(VectionError, match=message):
            network(array)
