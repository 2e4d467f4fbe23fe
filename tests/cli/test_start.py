"""What the command needs before it does anything."""

import subprocess
import sys
import tomllib
from pathlib import Path

from vection.data.extras import EXTRAS

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
HEAVY = {
    "PIL",
    "cv2",
    "dask",
    "flask",
    "numpy",
    "plotly",
    "scipy",
    "torch",
    "vection._native",
    "vection.settings",
    "yaml",
}
EVERY_HELP = """
import typer.main
from vection.cli import app

def show_help(command, words):
    app([*words, "--help"], prog_name="vection", standalone_mode=False)
    for name, inner in getattr(command, "commands", {}).items():
        show_help(inner, [*words, name])

show_help(typer.main.get_command(app), [])
"""


def output_and_imports(*arguments):
    ran = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True)
    return ran.stdout, {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}


def test_no_help_imports_anything_heavy():
    printed, imported = output_and_imports("-m", "vection", "--help")
    assert "eval" in printed and "typer" in imported
    assert not imported & {*HEAVY, "pydantic"}  # Typer itself imports that for a command's options
    printed, imported = output_and_imports("-c", EVERY_HELP)
    assert "vection run [OPTIONS]" in printed and "vection train keypoints [OPTIONS]" in printed
    assert not imported & HEAVY


def test_the_extras_that_messages_name_are_the_packages():
    assert EXTRAS.keys() == PROJECT["optional-dependencies"].keys() - {"dev"}
