import shutil
import socket

from recordings import write_euroc
from typer.testing import CliRunner

from vection.cli import app


def refusal(*words):
    done = CliRunner().invoke(app, ["label", *map(str, words)])
    assert done.exit_code == 1
    [line] = done.output.splitlines()
    return line


def test_bad_input_gets_one_message_and_leaves_nothing(tmp_path):
    walk = write_euroc(tmp_path / "walk")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "is in use. Give another --port" in refusal(walk, "--port", taken.getsockname()[1])
    assert "Give --labels a writable folder" in refusal(walk, "--no-check", "--labels", walk / "mav0/cam0/data.csv/x")
    assert "has no labels.json" in refusal(walk, "--no-check", "--labels", walk)
    shutil.rmtree(walk / "mav0/imu0")
    assert "has no IMU" in (message := refusal(walk)) and "--imu" in message
    assert list(tmp_path.iterdir()) == [walk]
