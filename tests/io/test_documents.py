import json
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from vection import VectionError
from vection.io.text.documents import MAX_CHARS, MAX_DEPTH, MAX_VALUES, parse_yaml, read_toml, read_yaml

WORDS = st.text("abcXYZ019 _-.,#'\"[]{}&*!é", max_size=8)
TREES = st.recursive(WORDS, lambda tree: st.lists(tree, max_size=3) | st.dictionaries(WORDS, tree, max_size=3))


def parse(text):
    return parse_yaml(text, Path("a.yaml"))


@given(st.dictionaries(WORDS, TREES, max_size=4))
def test_what_yaml_and_json_write_reads_back(entries):
    for text in (yaml.safe_dump(entries), json.dumps(entries, indent="\t"), json.dumps(entries, separators=",:")):
        assert parse(text) == entries


@pytest.mark.parametrize(
    "text",
    [
        "%YAML:1.0\n---\nT: !!opencv-matrix\n   rows: 1\n   data: [1e-3, 3.e-03]\n",
        "%YAML 1.2 # new\nT:\n\trows:\t1\n\tdata: [1e-3,\n\t\t3.e-03]\t\n",
        "T:\n   rows: 1\n\tdata: [1e-3, 3.e-03]",
        "T:\n  rows: 1\n\tdata: [1e-3, 3.e-03]\n---\n",
        "T: !!opencv-matrix\n  rows:1\n  data:[1e-3,\n3.e-03]\n  rows: 1",
        "T:\n  <<: {rows: 1, data: none}\n  data: [1e-3, 3.e-03]",
    ],
)
def test_quirks(text):
    assert parse(text) == {"T": {"rows": "1", "data": ["1e-3", "3.e-03"]}}


def test_an_alias_stands_for_its_anchor():
    assert parse("a: &size [1, 2]\nb: *size") == {"a": ["1", "2"], "b": ["1", "2"]}


def test_a_tag_runs_nothing(tmp_path):
    assert parse(f"a: !!python/object/apply:os.mkdir ['{tmp_path / 'made'}']") == {"a": [str(tmp_path / "made")]}
    assert not (tmp_path / "made").exists()


DOUBLINGS = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(20))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(MAX_DEPTH))


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_yaml, "#" * (MAX_CHARS + 1), "over 1 MB"),
        (read_yaml, DOUBLINGS, f"over {MAX_VALUES} values"),
        (read_yaml, "a: [" + "1," * MAX_VALUES + "]", f"over {MAX_VALUES} values"),
        (read_yaml, "- " * 100_000, "nested over 32"),
        (read_yaml, '{"a":' * 100_000, "nested over 32"),
        (read_yaml, CHAIN, "nested over 32"),
        (read_yaml, "a: &a [*a]", r"no &a is complete before \*a"),
        (read_yaml, "? [a]\n: b", "a name is not text"),
        (read_yaml, r'a: "\UFFFFFFFF"', "not valid YAML"),
        (read_yaml, "a: 1\n---\na: 2", "2 documents"),
        (read_toml, "a." * 100_000 + "a = 1", "nested over 32"),
        (read_toml, "a = " + "[" * 10_000, "nested over 32"),
        (read_toml, "a = [" + "1," * MAX_VALUES + "]", f"over {MAX_VALUES} values"),
        (read_yaml, f"a: &a {'1' * 100_000}\nb: [{'*a, ' * 100}]", f"over {MAX_VALUES} values"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_is_past_a_limit_is_refused(tmp_path, read, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(VectionError, match=message):
        read(tmp_path / "a")
