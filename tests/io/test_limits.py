from random import Random

import numpy as np
import pytest
from damage import damaged, samples
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings import STAMPS, write_euroc

import vection
from vection import VectionError
from vection.io.ros.storage import zstd
from vection.io.text.lines import MAX_TABLE_BYTES


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return samples(tmp_path_factory.mktemp("samples"))


def test_the_samples_can_be_read_while_whole(made):
    assert all(sample.read()[0] for sample in made.values())


@settings(max_examples=60)
@given(st.integers())
def test_damage_gives_frames_in_order_or_a_message(made, seed):
    random = Random(seed)
    sample = random.choice(list(made.values()))
    whole = (victim := random.choice(sample.files)).read_bytes()
    victim.write_bytes(damaged(whole, random))
    try:
        frames, _ = sample.read()
    except VectionError as error:
        assert ". " in str(error) and len(str(error)) < 1000
    else:
        assert (np.diff([frame.t_ns for frame in frames]) > 0).all()
        assert all(np.isfinite([frame.imu.gyro, frame.imu.accel]).all() for frame in frames if frame.imu)
    finally:
        victim.write_bytes(whole)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("".join(f"{STAMPS[0] + 1000 * k},0,0,0,0,0,9.8\n" for k in range(99)), r"1e\+06 Hz, over the limit of 50000"),
        ("0," * 10**6, "over 100000 characters in line 1"),
        ("words\n" * 10**6, "no rows of numbers"),
    ],
    ids=["rate", "line", "no table"],
)
def test_a_table_past_a_limit_is_refused(tmp_path, content, message):
    (write_euroc(tmp_path) / "mav0/imu0/data.csv").write_text(content)
    with pytest.raises(VectionError, match=message):
        vection.open(tmp_path)


def test_a_table_that_is_too_large_is_not_read(tmp_path):
    with (write_euroc(tmp_path) / "mav0/imu0/data.csv").open("ab") as table:
        table.truncate(MAX_TABLE_BYTES + 1)  # sparse
    with pytest.raises(VectionError, match="over 4 GB"):
        vection.open(tmp_path)
    (tmp_path / "mav0/imu0/data.csv").unlink()


def test_a_small_file_cannot_fill_the_disk(tmp_path):
    (tmp_path / "a.db3.zstd").write_bytes(zstd.compress(bytes(2**24)) * 20)
    with pytest.raises(VectionError, match="over 1000 times its size"):
        vection.open(tmp_path)
