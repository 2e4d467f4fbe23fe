"""Damages recordings at random, and lists each kind of fault that is not a clear message.

PYTHONPATH=tests python -m fuzz.recording_files [SECONDS] [SEED] 2>/dev/null

The decoders of images and videos complain of damage on standard error.
"""

import resource
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path
from random import Random

from damage import damaged, samples

from vection import VectionError

SLOW_S, LONG_CHARS, MAX_GROWTH_KB = 1, 1000, 300_000


def fault_of(sample):
    start, peak_kb = time.process_time(), _peak_kb()
    try:
        sample.read()
    except VectionError as error:
        if len(str(error)) > LONG_CHARS:
            return f"a long message: {str(error)[-30:]}"
    except Exception as error:
        place = [frame for frame in traceback.extract_tb(error.__traceback__) if "vection" in frame.filename][-1]
        return f"{type(error).__name__} at {place.filename}:{place.lineno}"
    if _peak_kb() - peak_kb > MAX_GROWTH_KB:
        return "memory"
    return "slow" if time.process_time() - start > SLOW_S else None


def main(seconds=60, seed=0):
    random, root, faults, runs = Random(seed), Path(tempfile.mkdtemp()), set(), 0
    made = samples(root)
    for sample in made.values():
        sample.read()
    warnings.simplefilter("error")
    while time.process_time() < seconds:
        name = random.choice(list(made))
        victim = random.choice(made[name].files)
        whole, runs = victim.read_bytes(), runs + 1
        victim.write_bytes(damaged(whole, random))
        if (fault := fault_of(made[name])) and fault not in faults:
            faults.add(fault)
            kept = shutil.copyfile(victim, root / f"fault{len(faults)}")
            print(f"{fault}: {name}, with {kept} as {victim.relative_to(root)}", flush=True)
        victim.write_bytes(whole)
    print(f"{runs} recordings, {len(faults)} kinds of fault")
    return 1 if faults else shutil.rmtree(root)


def _peak_kb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
