"""Keeps one point on the world and one on a moving body, and prints where the camera sees them.

vection simulate cabin --out ride
python examples/anchors.py ride
"""

import sys

import vection

recording = vection.open(sys.argv[1])
camera = recording.rig.cameras[0]
tracker = vection.Tracker(recording.rig)
anchors: dict[str, vection.Anchor] = {}

for index, frame in enumerate(recording):
    estimate = tracker.track(frame)

    # A user's tap, on a spot that is being tracked as part of the world.
    if "world" not in anchors and len(spots := estimate.tracks.pixels[estimate.tracks.labels == 0]):
        anchors["world"] = vection.Anchor.at_pixel(estimate, camera, spots[0])
    for body in estimate.bodies:
        anchors.setdefault(f"body {body.id}", vection.Anchor.on_body(estimate, body.id))

    if index % 20 == 0:
        for name, anchor in anchors.items():
            T_camera_content = anchor.pose_in(camera, estimate)  # a renderer's model-view matrix
            where = "out of view" if T_camera_content is None else f"at {T_camera_content[:3, 3].round(2)} m"
            print(f"frame {index}: {name} {where}")
