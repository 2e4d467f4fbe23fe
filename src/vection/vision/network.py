"""Runs an ONNX model with ONNX Runtime, on one thread."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vection.data.errors import VectionError
from vection.data.formats import check_format
from vection.geometry import Array

Shape = tuple[int | None, ...]
"""None stands for any extent."""

JOB_KEY, FORMAT_KEY = "vection_job", "vection_format"
"""In the metadata of the models that `vection train` writes."""
FORMAT = 1
"""Of what a model is given and gives. One that names no format is in format 1."""


class Network:
    """A model that takes and gives arrays of 32-bit floats."""

    def __init__(self, path: Path, job: str, *, inputs: Sequence[Shape], outputs: Sequence[Shape]) -> None:
        """Refuses a model that names another job than `job`, or has other shapes. One that names none may do any."""
        self._path, self._job, self._outputs = path, job, outputs
        self._session = _load(path)
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        check_format(path, self.metadata.get(FORMAT_KEY, 1), FORMAT)
        if (named := self.metadata.get(JOB_KEY, job)) != job:
            raise VectionError(f"{path} is a model for {named[:40]!r}, not for {job!r}. Give a model for {job!r}.")
        takes = self._session.get_inputs()
        self._names = [one.name for one in takes]
        self.input_shapes = [_shape(one) for one in takes]
        self._check("takes", self.input_shapes, inputs)
        self._check("gives", [_shape(one) for one in self._session.get_outputs()], outputs)
        if other := {one.type for one in takes} - {"tensor(float)"}:
            raise VectionError(f"{path} takes a {min(other)}. Export the model with 32-bit floats.")

    def __call__(self, *arrays: Array) -> list[Array]:
        feed = {name: np.ascontiguousarray(one, np.float32) for name, one in zip(self._names, arrays, strict=True)}
        try:
            results = self._session.run(None, feed)
        except Exception as error:  # ONNX Runtime's errors share no other base
            raise VectionError(f"{self._path} failed ({_cause(error)}). Give a model for {self._job!r}.") from None
        self._check("gives", [np.shape(one) for one in results], self._outputs)
        if not all(np.isfinite(one).all() for one in results):
            raise VectionError(f"{self._path} gives numbers that are not finite. Train or export it again.")
        return results

    def _check(self, verb: str, found: Sequence[Shape], wanted: Sequence[Shape]) -> None:
        if len(found) != len(wanted) or not all(map(_fits, found, wanted)):
            raise VectionError(
                f"{self._path} {verb} {_spell(found)}, but a model for {self._job!r} {verb} {_spell(wanted)}. "
                "Give such a model."
            )


def _load(path: Path) -> Any:
    import onnxruntime

    if not path.is_file():
        raise VectionError(f"The model {path} is not a file. Give an ONNX file.")
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4  # what goes wrong is raised, and need not be printed too
    try:
        return onnxruntime.InferenceSession(path.read_bytes(), options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise VectionError(
            f"Cannot load {path} as an ONNX model ({_cause(error)}). Give a whole .onnx file, with its weights inside."
        ) from None


def _shape(tensor: Any) -> Shape:
    return tuple(extent if isinstance(extent, int) else None for extent in tensor.shape)


def _fits(found: Shape, wanted: Shape) -> bool:
    return len(found) == len(wanted) and all(None in (a, b) or a == b for a, b in zip(found, wanted, strict=True))


def _spell(shapes: Sequence[Shape]) -> str:
    spelt = (" x ".join("any" if extent is None else str(extent) for extent in shape) for shape in shapes)
    return " and ".join(f"[{shape}]" for shape in spelt) or "nothing"


def _cause(error: Exception) -> str:
    return " ".join(str(error).rpartition(" : ")[2].split())[:160].rstrip(".")
