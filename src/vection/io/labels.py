"""Labels: masks of what moves in the first camera, and who made each.

A mask's layer is the subfolder that it lies in. So one rename saves both, and no mask replaces one of another layer.
"""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final, Literal

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.files import PathLike, as_path, listing, replacing
from vection.io.images import paint, read_image
from vection.io.recording import Recording, camera_stream
from vection.io.result_folder import LITTER, PROGRAM, read_manifest
from vection.io.text.documents import read_document

FORMAT = 1
MANIFEST, SUFFIX, TRUE_MASKS = "labels.json", ".labels", "truth/masks"

State = Literal["model-labelled", "reviewed", "supplied"]
Layer = State | Literal["carried"]
PROPOSED: Final = "model-labelled"
CARRIED: Final = "carried"  # from the next or the previous frame by optical flow, so its state is model-labelled
REVIEWED: Final = "reviewed"
SUPPLIED: Final = "supplied"  # by the simulator or another program, as a bare folder of masks
OWN_LAYERS: tuple[Layer, ...] = (PROPOSED, CARRIED, REVIEWED)


def state_of(layer: Layer) -> State:
    return PROPOSED if layer == CARRIED else layer


@dataclass(frozen=True)
class Labels:
    folder: Path
    size: tuple[int, int]
    """The first camera's width and height."""
    layers: dict[Layer, Path]
    """Where the masks of each layer lie. A later one overrules an earlier."""

    def states(self) -> dict[int, State]:
        """Of each frame that has a mask, by its stamp, in order of time."""
        states = {t_ns: state_of(layer) for layer, folder in self.layers.items() for t_ns in _stamps(folder)}
        return dict(sorted(states.items()))

    def state(self, t_ns: int) -> State | None:
        return state_of(layer) if (layer := self.top(t_ns)) else None

    def top(self, t_ns: int) -> Layer | None:
        """The layer whose mask counts."""
        return next((layer for layer in reversed(self.layers) if self.has(t_ns, layer)), None)

    def has(self, t_ns: int, state: Layer) -> bool:
        return self._file(t_ns, state).exists()

    def edited(self) -> list[int]:
        """The stamps of the reviewed and the carried masks, in the order that they were saved."""
        saved = []
        for layer in self.layers.keys() & {CARRIED, REVIEWED}:
            for t_ns in _stamps(self.layers[layer]):
                with suppress(OSError):  # it was deleted meanwhile
                    saved.append((self._file(t_ns, layer).stat().st_mtime_ns, t_ns))
        return [t_ns for _, t_ns in sorted(saved)]

    def read(self, t_ns: int, state: Layer | None = None) -> Array:
        """True where the pixel moves. Without a `state`, of the mask that counts."""
        if (state := state or self.top(t_ns)) is None:
            raise VectionError(f"{self.folder} has no mask for the frame at {t_ns} ns. Label it with `vection label`.")
        image = read_image(file := self._file(t_ns, state))
        if isinstance(image, str):
            raise VectionError(f"{image}. Delete that mask, or label its frame again.")
        if image.shape[1::-1] != self.size:
            raise VectionError(
                f"{file} is {image.shape[1]} x {image.shape[0]}, but the first camera's images are "
                f"{self.size[0]} x {self.size[1]}. Scale the masks to that size, or give this recording's own labels."
            )
        return paint(image) > (127 if state == PROPOSED else 0)  # a model's may be a probability

    def write(self, t_ns: int, moving: Array, state: Layer) -> None:
        if moving.shape[::-1] != self.size:
            raise VectionError(f"The mask's shape is {moving.shape}. Give the first image's, {self.size[::-1]}.")
        png = cv2.imencode(".png", (moving != 0) * np.uint8(255), [cv2.IMWRITE_PNG_BILEVEL, 1])[1].tobytes()
        with _writing(self.folder):
            self.layers[state].mkdir(exist_ok=True)
            _save(self._file(t_ns, state), png)

    def delete(self, t_ns: int, state: Layer) -> None:
        with _writing(self.folder):
            self._file(t_ns, state).unlink(missing_ok=True)

    def _file(self, t_ns: int, state: Layer) -> Path:
        return self.layers[state] / f"{t_ns}.png"


def read_labels(recording: Recording, folder: PathLike | None = None) -> Labels:
    """To train on: those in `folder`; by default those beside the recording, or else a simulation's true masks."""
    beside, true = _beside(recording), recording.path / TRUE_MASKS
    path = as_path(folder, "labels folder") if folder else true if true.is_dir() and not beside.exists() else beside
    if not path.is_dir():
        raise VectionError(
            f"{recording.path} has no labels in {path}. Make them with `vection label`, or give --labels."
        )
    if (path / MANIFEST).exists() or not _stamps(path):
        labels = _own(recording, path)
    else:
        of_a_run = read_manifest(path.resolve().parent)
        labels = Labels(path, _size(recording), {PROPOSED if of_a_run else SUPPLIED: path})
    labelled = labels.states().keys() & set(camera_stream(recording).t_ns.tolist())
    if not labelled:
        raise VectionError(
            f"No mask in {path} has the stamp of a frame of {recording.path}. Label some with `vection label`, "
            "or open the recording with the --start, --end, --fps and --stamps that it was labelled with."
        )
    labels.read(min(labelled))  # a wrong size is told at once
    return labels


def writable_labels(recording: Recording, folder: PathLike | None = None) -> Labels:
    """To add to: those in `folder`, or beside the recording. A new or empty folder is set up."""
    path = as_path(folder, "labels folder") if folder else _beside(recording)
    with _writing(path):
        path.mkdir(parents=True, exist_ok=True)
        if all(file.name.startswith(LITTER) for file in path.iterdir()):
            _save(path / MANIFEST, json.dumps(_manifest(recording), indent=2).encode() + b"\n")
    labels = _own(recording, path)
    if not os.access(path, os.W_OK):
        raise VectionError(f"Cannot write to {path}. Copy it to where you can, and give the copy as --labels.")
    return labels


def _beside(recording: Recording) -> Path:
    """Not inside: that would change the recording, and a bag has no inside."""
    return Path(f"{os.path.abspath(recording.path)}{SUFFIX}")  # noqa: PTH100 (a link may lead to a read-only disk)


def _size(recording: Recording) -> tuple[int, int]:
    return recording.rig.cameras[0].width, recording.rig.cameras[0].height


def _manifest(recording: Recording) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "program": PROGRAM,
        "recording": _beside(recording).stem,
        "camera": camera_stream(recording).number,
        "size": list(_size(recording)),
    }


def _own(recording: Recording, folder: Path) -> Labels:
    """A folder in this format, if it is of this recording."""
    file, wanted = folder / MANIFEST, _manifest(recording)
    remedy = f"If the labels are this recording's, write this into {file}: {json.dumps(wanted)}"
    if not file.exists():
        lost = any((folder / layer).is_dir() for layer in OWN_LAYERS)
        fix = remedy if lost else "Give --labels a folder that `vection label` wrote, or give it a new one to write."
        raise VectionError(f"{folder} has no {MANIFEST}. {fix}")
    try:
        found = json.loads(read_document(file))
    except (ValueError, RecursionError):
        found = None
    match found:
        case {"format": int(number)} if number > FORMAT:
            raise VectionError(f"{folder} is in format {number}. Upgrade vection to read it.")
        case {"format": 1, "recording": str(name), "camera": int(camera), "size": [int(width), int(height)]}:
            pass
        case _:
            raise VectionError(f"{file} is damaged. {remedy}")
    if [width, height] != wanted["size"]:
        raise VectionError(
            f"The labels in {folder} are {width} x {height}, but the first camera's images are "
            f"{' x '.join(map(str, wanted['size']))}. Give the recording that was labelled, or another --labels."
        )
    if camera != wanted["camera"]:
        raise VectionError(
            f"The labels in {folder} are of camera {camera}, but the first camera is {wanted['camera']}. "
            "Put that one first with --cameras, or give another --labels."
        )
    if name != wanted["recording"] and folder.resolve() != _beside(recording).resolve():  # videos share their stamps
        raise VectionError(
            f"The labels in {folder} are of {name}, not {wanted['recording']}. Give another --labels or, "
            f'if the recording was renamed, correct "recording" in {MANIFEST}.'
        )
    return Labels(folder, _size(recording), {layer: folder / layer for layer in OWN_LAYERS})


def _stamps(folder: Path) -> list[int]:
    names = (file.name for file in listing(folder)) if folder.is_dir() else ()
    return [int(name[:-4]) for name in names if re.fullmatch(r"(0|-?[1-9][0-9]*)\.png", name)]


def _save(path: Path, data: bytes) -> None:
    """Even after a power loss, the file is the old one or the new one."""
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise VectionError(
            f"Cannot write labels to {folder} ({error.strerror}). Give --labels a writable folder with room."
        ) from None
