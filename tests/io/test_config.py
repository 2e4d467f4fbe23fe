import pytest

from vection import Settings, VectionError
from vection.io.config import read_settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.toml", '[conflict]\nmode = "off"\nmin_match_ratio = 1e-1\n'),
        ("a.YAML", "%YAML:1.0\r\nconflict:\r\n  mode: off\r\n\tmin_match_ratio: 1e-1\r\n"),
    ],
)
def test_settings_are_read(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert read_settings(tmp_path / name) == Settings(conflict={"mode": "off", "min_match_ratio": 0.1})


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.toml", "[conflict]\nmood = 1", r"a\.toml: There is no setting 'conflict\.mood'"),
        ("a.toml", "[conflict", "not valid TOML"),
        ("a.yaml", "method: auto\nmethod: inertial", "line 2 .'method' is given twice"),
        ("a.yaml", "- method", "no names with values"),
        ("a.yaml", "method: !!python/object/apply:os.getcwd []", r"'method' is \[\]"),
        ("a.yaml", "[" * 40, "nested over 32 deep"),
        ("a.yaml", "method: " + "x" * 5000, r"'method' is 'x+\.\.\.x+'"),
        ("a.toml", "x" * 5000 + " = 1", r"no setting 'x{80}'"),
        ("a.ini", "", r"ends in \.toml"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(VectionError, match=message):
        read_settings(tmp_path / name)
