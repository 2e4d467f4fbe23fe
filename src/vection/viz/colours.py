"""One colour for the world, and one for each body, in every picture."""

from collections.abc import Iterable

from vection.data.estimate import Car

Colour = tuple[int, int, int]

WORLD_COLOUR = (53, 178, 255)
PARKED_COLOUR = (170, 186, 204)
_BODY_COLOURS = [
    (255, 143, 31),
    (232, 72, 152),
    (76, 196, 96),
    (150, 104, 240),
    (226, 62, 52),
    (32, 190, 180),
    (170, 120, 80),
    (190, 190, 20),
    (250, 165, 195),
    (25, 130, 80),
    (215, 50, 235),
    (255, 200, 130),
]


def colour_of(label: int) -> Colour:
    """Red, green and blue of the world (0) or a body."""
    return _BODY_COLOURS[(label - 1) % len(_BODY_COLOURS)] if label else WORLD_COLOUR


def colour_of_car(id: int, car: Car) -> Colour:
    return PARKED_COLOUR if car.parked else colour_of(id)


def css(colour: Colour) -> str:
    return "#{:02x}{:02x}{:02x}".format(*colour)


class Palette:
    """`colour_of`, except that no two of a chart's bodies share a colour, while there are enough."""

    def __init__(self, ids: Iterable[int]) -> None:
        owners: dict[Colour, int] = {}
        displaced = [id for id in ids if owners.setdefault(colour_of(id), id) != id]
        self._others = dict(zip(displaced, (one for one in _BODY_COLOURS if one not in owners), strict=False))

    def __getitem__(self, label: int) -> Colour:
        return self._others.get(label) or colour_of(label)
