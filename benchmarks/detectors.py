"""Multi-motion MC-VIO's Figs. 7 and 8: how well each detector tells what moves, by pixel and by frame."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import vection
from benchmarks import cases
from benchmarks.cases import Table
from vection.evaluation import compare
from vection.geometry import Array

MODELS = Path(__file__).with_name("models")
DETECTORS = {
    "`geometric`": {},
    "`network`": {"conflict": {"detector": "network"}},
    "the paper's network": {"conflict": {"detector": "network"}, "model": str(MODELS / "paper.onnx")},
    "one image": {"conflict": {"detector": "network"}, "model": str(MODELS / "one-image.onnx")},
}
RECORDED = ("mh01", "mh01-board", "mh01-creep", "cabin")
ONE_CAMERA = ", one camera"
ALARMS = (0.01, 0.05)


@dataclass
class Verdicts:
    pixels: Array
    """How many pixels have each value of the mask: a row of still ones, and one of moving ones."""
    frames: Array
    """The same of frames, by the share of their mask that moves. Those with a little motion are left out."""
    ate_m: float


def roc() -> Table:
    stereo = [*(name for name in RECORDED if cases.folder(name)), "simulated bodies"]
    names = [*stereo, ("mh01-board" if "mh01-board" in stereo else "simulated carried") + ONE_CAMERA]
    runs = dict(zip(names, cases.in_parallel(_measure, names), strict=True))
    table = [["Case", "Detector", "Pixels: area", "recall", "F", "false", "Frames: area", "recall", "ATE [cm]"]]
    for index, detector in enumerate(DETECTORS):
        own = [runs[name][index] for name in stereo]
        pooled = Verdicts(sum(one.pixels for one in own), sum(one.frames for one in own), np.nan)
        table.append(["**all in stereo**" * (not index), detector, *_cells(pooled)])
    for name in names:
        for index, detector in enumerate(DETECTORS):
            table.append([name * (not index), detector, *_cells(runs[name][index])])
    return table


def _measure(name: str) -> list[Verdicts]:
    case, cameras = cases.load(source := name.removesuffix(ONE_CAMERA)), 1 if name.endswith(ONE_CAMERA) else 2
    folder, found = cases.folder(source), []
    masks = [mask[::4, ::4] for mask in case.masks] if case.masks else [cases.true_mask(folder, f) for f in case.frames]
    for settings in DETECTORS.values():
        rig = replace(case.rig, cameras=case.rig.cameras[:cameras])
        tracker, pixels, frames = vection.Tracker(rig, vection.Settings(masks=True, **settings)), *np.zeros((2, 2, 256))
        for index, (frame, true, share) in enumerate(zip(case.frames, masks, case.shares, strict=True)):
            mask = tracker.track(replace(frame, images=frame.images[:cameras])).mask[::4, ::4]
            if index % 10 == 5:  # the rendered cases have true masks of these frames only
                pixels += [np.bincount(mask[kind], minlength=256) for kind in (~true, true)]
            if share == 0 or share > 0.1:
                frames[int(share > 0), round(255 * np.mean(mask > 127))] += 1
        found.append(Verdicts(pixels, frames, compare(tracker.finish().trajectory, case.truth).ate_m))
    return found


def _cells(verdicts: Verdicts) -> list[str]:
    (still, moving), ate = verdicts.pixels, "" if np.isnan(verdicts.ate_m) else f"{100 * verdicts.ate_m:.1f}"
    f = f"{2 * moving[128:].sum() / (verdicts.pixels[:, 128:].sum() + moving.sum()):.3f}" if moving.any() else ""
    return [*_curve(verdicts.pixels), f, f"{still[128:].sum() / still.sum():.3f}", *_curve(verdicts.frames), ate]


def _curve(counts: Array) -> list[str]:
    """The area under the ROC curve, and the recalls at `ALARMS`."""
    if not counts.any(axis=1).all():
        return ["", ""]
    alarms, recalls = np.pad(counts[:, ::-1].cumsum(axis=1), ((0, 0), (1, 0))) / counts.sum(axis=1, keepdims=True)
    return [
        f"{np.trapezoid(recalls, alarms):.3f}",
        " / ".join(f"{np.interp(at, alarms, recalls):.2f}" for at in ALARMS),
    ]
