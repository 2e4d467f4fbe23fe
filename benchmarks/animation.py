"""Makes the README's animation from the simulator: python -m benchmarks.animation"""

import tempfile
from pathlib import Path

import cv2

import vection
from vection.simulation import Scene, save
from vection.viz.video import augment

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    save(Scene("bodies", seed=0, seconds=10), folder / "recording", truth_images=False)
    vection.run(folder / "recording", folder / "result")
    images = list(augment(vection.Replay(folder / "result")))[60:200:2]

animation = cv2.Animation()
animation.frames = [cv2.resize(image, (470, 300), interpolation=cv2.INTER_AREA) for image in images]
animation.durations = [100] * len(images)
cv2.imwriteanimation(str(Path(__file__).parents[1] / "docs/anchors.webp"), animation, [cv2.IMWRITE_WEBP_QUALITY, 25])
