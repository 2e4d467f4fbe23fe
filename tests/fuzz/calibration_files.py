"""Damages calibrations and settings at random, and lists each kind of fault that is not a clear message.

PYTHONPATH=tests python -m fuzz.calibration_files [SECONDS] [SEED]
"""

import re
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path
from random import Random

from calibrations import WRITERS, Truth

from vection import VectionError
from vection.io.calibration import read_calibration
from vection.io.config import read_settings
from vection.io.warnings import Warnings

VALUES = b'0 -1 2 1e18 -1e18 1e308 1e-320 nan .inf 0,5 [] {} [[]] [[1],[2,3]] {data:\t[]} "" ~ .. *a &a'.split(b" ")
MARKS = [*(bytes([byte]) for byte in b"\0\t\n\r\xff\\\"'[]{}:,-#%!?|>"), b"\n---\n", b"<<: ", b"9" * 5000]
SETTINGS = {
    "a.yaml": "method: auto\nconflict:\n  mode: off\n  min_match_ratio: 0.5\n",
    "a.toml": 'method = "auto"\n[conflict]\nmode = "off"\nmin_match_ratio = 0.5\n',
}
SLOW_S, LONG_CHARS = 1, 1000


def damaged(data, random):
    for _ in range(random.choice((1, 1, 2, 4))):
        pattern, replacements = random.choice(
            [
                (rb"-?\d[\d.e+-]*", VALUES),
                (rb"-?\d[\d.e+-]*", VALUES[:7]),
                (rb"(?<=[:=] ).+|\[[^][]*\]|\{[^{}]*\}", VALUES),
                (rb"(?m)^.*\n(?:[ \t-].*\n)*|\w+", [b""]),
                (rb".*\n", [b"", rb"\g<0>\g<0>", rb"  \g<0>"]),
                (rb"(?s).", [mark.replace(b"\\", rb"\\") for mark in MARKS]),
            ]
        )
        if matches := list(re.finditer(pattern, data)):
            match = random.choice(matches)
            rest = data[match.end() :] if random.random() > 0.03 else b""
            data = data[: match.start()] + match.expand(random.choice(replacements)) + rest
    return data


def read(path):
    if path.name in SETTINGS:
        return read_settings(path)
    calibration = read_calibration(path)
    return calibration.rig([0], [(376, 240)], 200 if calibration.places_imu else None, False, Warnings())


def fault_of(path):
    start = time.process_time()
    try:
        read(path)
    except VectionError as error:
        if len(str(error)) > LONG_CHARS:
            return f"a long message: {str(error).rpartition(path.name)[2][:15]}"
        if str(path.parents[2] if "mav0" in path.parts else path.parent) not in str(error):
            return f"a message without the file: {str(error)[:30]}"
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{type(error).__name__} at {place.filename}:{place.lineno}"
    return "slow" if time.process_time() - start > SLOW_S else None


def main(seconds=60, seed=0):
    warnings.simplefilter("error")
    random, root, faults, runs = Random(seed), Path(tempfile.mkdtemp()), set(), 0
    samples = []
    for writer in WRITERS:
        (folder := root / writer.__name__).mkdir()
        path = writer(folder, Truth())
        samples += [(folder, path, file) for file in sorted(folder.rglob("*.*"))]
    for name, text in SETTINGS.items():
        (folder := root / name[2:]).mkdir()
        (path := folder / name).write_text(text)
        samples.append((folder, path, path))
    while time.process_time() < seconds:
        folder, path, victim = random.choice(samples)
        whole, runs = victim.read_bytes(), runs + 1
        victim.write_bytes(damaged(whole, random))
        if (fault := fault_of(path)) and fault not in faults:
            faults.add(fault)
            print(f"{fault}: {shutil.copytree(folder, root / f'fault{len(faults)}') / victim.relative_to(folder)}")
        victim.write_bytes(whole)
    print(f"{runs} files, {len(faults)} kinds of fault")
    return 1 if faults else shutil.rmtree(root)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
