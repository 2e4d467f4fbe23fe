"""The album's frames as SVG, with their tracks and cars."""

from base64 import b64encode
from collections.abc import Sequence

import cv2
import numpy as np

from vection.data.estimate import UNSURE, WORLD
from vection.geometry import Array
from vection.viz.colours import PARKED_COLOUR, Palette, css
from vection.viz.report.album import Snapshot
from vection.viz.wireframes import Wireframe, caption_corners

UNSURE_COLOUR = "#ffffff"
MASK_BGR, MASK_OPACITY = (60, 205, 245), 0.45
MAX_KEYED = 4
STATES = {"starting": "starting", "inertial_only": "IMU alone", "lost": "lost"}


def figure(snapshot: Snapshot, first_ns: int, palette: Palette, *, road: bool, shown: bool) -> str:
    """`shown`: whether it is the one that is enlarged at first."""
    estimate, (width, height) = snapshot.estimate, snapshot.size
    labels, pixels = estimate.tracks.labels, estimate.tracks.pixels + 0.5  # SVG has pixel corners at whole numbers
    kinds = {"unsure": labels == UNSURE, "trusted": labels == WORLD, "moving": labels > WORLD}
    dots = "".join(
        f'<circle class="{kind}" fill="{UNSURE_COLOUR if label == UNSURE else css(palette[label])}" '
        f'cx="{x:.1f}" cy="{y:.1f}" r="{width / (190 if kind == "unsure" else 140) / (1 + road):.1f}"/>'
        for kind, rows in kinds.items()
        for (x, y), label in zip(pixels[rows].tolist(), labels[rows].tolist(), strict=True)
    )
    jpeg = b64encode(cv2.imencode(".jpg", _tinted(snapshot), [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()).decode()
    tags = '<em class="conflict">something moves</em>' * (bool(estimate.conflict) and not road)
    tags += f"<em>{STATES[estimate.status]}</em>" if estimate.status in STATES else ""
    counts = f"{kinds['trusted'].sum()} points still, {kinds['moving'].sum()} on bodies"
    if road:
        counts = f"{len(labels)} points, {len(snapshot.cars)} car{'s' * (len(snapshot.cars) != 1)}"
    return (
        f'<button aria-pressed="{str(shown).lower()}"><figure>'
        f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="A frame with its tracked points">'
        f'<image width="{width}" height="{height}" href="data:image/jpeg;base64,{jpeg}"/>{dots}'
        f"{_wireframes(snapshot.cars, width, palette)}</svg><figcaption>"
        f"<b>{(estimate.t_ns - first_ns) / 1e9:.1f} s</b>{tags}<span>{counts}</span></figcaption></figure></button>"
    )


def key(snapshots: Sequence[Snapshot], palette: Palette) -> str:
    """What the colours mean, of those that the pictures have."""
    labels = sorted({label for one in snapshots for label in np.unique(one.estimate.tracks.labels).tolist()})
    bodies = [css(palette[label]) for label in labels if label > WORLD][:MAX_KEYED]
    colours = {
        "stands still": [css(palette[WORLD])] * (WORLD in labels),
        "on a moving body": bodies,
        "not trusted: new, or moving": [UNSURE_COLOUR] * (UNSURE in labels),
        "area that moves": [css(MASK_BGR[::-1])] * any(one.estimate.mask is not None for one in snapshots),
    }
    return " ".join(
        "<span>" + "".join(map(swatch, shown)) + f"{meaning}</span>" for meaning, shown in colours.items() if shown
    )


def swatch(colour: str) -> str:
    return f'<u style="background:{colour}"></u>'


def _tinted(snapshot: Snapshot) -> Array:
    """Where its mask says that it moves, if the run made masks."""
    image, mask = snapshot.image, snapshot.estimate.mask
    if mask is None:
        return image
    opacity = MASK_OPACITY * (cv2.resize(mask, image.shape[1::-1]) > 127)[..., None]
    return ((1 - opacity) * np.atleast_3d(image) + opacity * MASK_BGR).astype(np.uint8)


def _wireframes(cars: list[Wireframe], width: int, palette: Palette) -> str:
    def path(lines: Array) -> str:
        return "".join("M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in line) for line in (lines[:, ::2] + 0.5).tolist())

    font, shapes, captions = width / 62, "", ""
    sizes = [font * np.array([0.56 * len(car.caption) + 0.4, 1.25]) for car in cars]
    for car, (across, down), (x, y) in zip(cars, sizes, caption_corners(cars, sizes, width), strict=True):
        colour = css(car.colour if car.colour == PARKED_COLOUR else palette[car.id])
        stalk = f"M{car.top[0]:.0f} {car.top[1]:.0f}V{y + down:.0f}"
        shapes += (
            f'<g stroke="{colour}"><path opacity="0.4" d="{path(car.far)}{stalk}"/><path d="{path(car.near)}"/></g>'
        )
        captions += (
            f'<rect x="{x}" y="{y}" width="{across:.1f}" height="{down:.1f}" fill="{colour}"/>'
            f'<text x="{x + across / 2:.1f}" y="{y + down / 2:.1f}">{car.caption}</text>'
        )
    return f'<g class="car" font-size="{font:.1f}">{shapes}{captions}</g>' if cars else ""
