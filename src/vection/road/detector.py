"""Finds cars' boxes with a user's YOLO-style ONNX model."""

import re
from pathlib import Path

import cv2
import numpy as np

from vection.data.detections import VEHICLES, is_vehicle
from vection.data.errors import VectionError
from vection.geometry import Array
from vection.vision.network import Network

COCO_CLASSES, COCO_VEHICLES = 80, [2, 5, 7]  # car, bus and truck
USUAL_SIDE = 640
STRIDE = 64
"""A free side of the input is a multiple of this, which is the coarsest of any YOLO."""
PADDING = 114
MIN_SCORE = 0.1
"""Low, since a doubtful box can still carry on a track."""
MAX_OVERLAP = 0.6
MIN_SIDE_PX = 2
MAX_UNDECODED = 16
"""Boxes whose numbers are all smaller are shares of the image, or offsets from a grid."""
LAYOUTS = "[1 x N x 5+C] as YOLOv5, [1 x 4+C x N] as YOLOv8 and 11, or [1 x N x 6] with NMS inside"


class Detector:
    """The model takes RGB from 0 to 1, and gives boxes in the pixels of what it took."""

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path)
        self._network = Network(self._path, "detection", inputs=[(1, 3, None, None)], outputs=[(1, None, None)])
        metadata = self._network.metadata
        quoted = re.findall(r"""(['"])(.*?)\1\s*(:?)""", metadata.get("names", ""))  # a list or a dictionary
        names = [name for _, name, is_key in quoted if not is_key]
        self._counts = [len(names)] if names else [COCO_CLASSES, 1]
        self._vehicles = [number for number, name in enumerate(names) if is_vehicle(name)]
        if names and not self._vehicles:
            raise VectionError(
                f"{path} finds only {', '.join(names)[:100]!r}. Give a model with a class among: {', '.join(VEHICLES)}."
            )
        trained = [int(side) for side in re.findall(r"\b[1-9]\d{1,3}\b", metadata.get("imgsz", ""))]
        self._side = max(trained, default=USUAL_SIDE)
        self(np.zeros((STRIDE, 4 * STRIDE), np.uint8))  # so that a wrong model is refused before the run

    def __call__(self, image: Array) -> Array:
        """N x 5 for an 8-bit grey or BGR image: x1, y1, x2, y2 and the score, best first."""
        size = np.array(image.shape[1::-1])
        blob, scale, corner = self._letterbox(image, size)
        boxes, scores = self._decode(self._network(blob)[0][0].astype(float))
        boxes = ((boxes.reshape(-1, 2, 2) - corner) / scale - 0.5).clip(0, size - 1)
        sides = boxes[:, 1] - boxes[:, 0]
        scores = scores * (sides >= MIN_SIDE_PX).all(axis=1)
        # Over all classes at once: a van is often both a car and a truck.
        kept = np.array(cv2.dnn.NMSBoxes(np.c_[boxes[:, 0], sides].tolist(), scores.tolist(), 0, MAX_OVERLAP), int)
        return np.c_[boxes.reshape(-1, 4), scores][kept]

    def _letterbox(self, image: Array, size: Array) -> tuple[Array, Array, Array]:
        """The image, scaled to fit the input and padded about; its scale along x and y; and where its corner is."""
        fixed = self._network.input_shapes[0][:1:-1]
        inner = np.maximum(np.rint(size * min(np.array([side or self._side for side in fixed]) / size)), 1).astype(int)
        outer = np.array([side or -(-used // STRIDE) * STRIDE for side, used in zip(fixed, inner, strict=True)])
        interpolation = cv2.INTER_AREA if inner[0] < size[0] else cv2.INTER_LINEAR
        small = cv2.resize(image, inner.tolist(), interpolation=interpolation)
        left, top = corner = (outer - inner) // 2
        blob = np.full((1, 3, *outer[::-1]), PADDING, np.float32)
        blob[0, :, top : top + inner[1], left : left + inner[0]] = np.atleast_3d(small)[..., 2::-1].transpose(2, 0, 1)
        return blob / 255, inner / size, corner

    def _decode(self, output: Array) -> tuple[Array, Array]:
        """The corners and the scores of the likely vehicles."""
        if output.shape[1] == 6 and np.isin(output[:, 5], range(self._counts[0])).all():
            boxes, chances = output[:, :4], output[:, 4]
            scores = chances * np.isin(output[:, 5], self._vehicles or COCO_VEHICLES)
        else:
            centred, chances = self._classified(output)
            boxes = np.c_[centred[:, :2] - centred[:, 2:] / 2, centred[:, :2] + centred[:, 2:] / 2]
            scores = chances[:, self._vehicles or (COCO_VEHICLES if chances.shape[1] > 1 else [0])].max(axis=1)
        if (abs(chances - 0.5) > 0.501).any():
            raise VectionError(f"{self._path} gives scores that are not from 0 to 1. Give a model of {LAYOUTS}.")
        likely = scores >= MIN_SCORE
        if likely.any() and boxes.max() < MAX_UNDECODED:
            raise VectionError(f"{self._path} gives boxes that are not in pixels. Export it with its decoding inside.")
        return boxes[likely], scores[likely].clip(max=1)

    def _classified(self, output: Array) -> tuple[Array, Array]:
        """Each candidate's centre and size, and its chance of being of each class."""
        for count in self._counts:
            if output.shape[1] == 5 + count:
                return output[:, :4], output[:, 4:5] * output[:, 5:]
            if output.shape[0] == 4 + count:
                return output[:4].T, output[4:].T
        classes = f"the {self._counts[0]} that it names" if self._vehicles else "COCO's 80 or one, as it has no `names`"
        raise VectionError(
            f"{self._path} gives [1 x {output.shape[0]} x {output.shape[1]}]. Give a model of {LAYOUTS}; "
            f"its C classes are {classes}."
        )
