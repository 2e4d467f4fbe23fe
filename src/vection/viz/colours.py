"""One colour for the world, and one for each body, in every picture."""

from vection.data.estimate import Car

Colour = tuple[int, int, int]

WORLD_COLOUR = (53, 178, 255)
PARKED_COLOUR = (170, 186, 204)
_BODY_COLOURS = [
    (255, 143, 31),
    (232, 72, 152),
    (76, 196, 96),
    (240, 205, 40),
    (150, 104, 240),
    (226, 62, 52),
    (32, 190, 180),
    (170, 120, 80),
]


def colour_of(label: int) -> Colour:
    """Red, green and blue of the world (0) or a body."""
    return _BODY_COLOURS[(label - 1) % len(_BODY_COLOURS)] if label else WORLD_COLOUR


def colour_of_car(id: int, car: Car) -> Colour:
    return PARKED_COLOUR if car.parked else colour_of(id)


def css(colour: Colour) -> str:
    return "#{:02x}{:02x}{:02x}".format(*colour)


def css_colour_of(label: int) -> str:
    return css(colour_of(label))
