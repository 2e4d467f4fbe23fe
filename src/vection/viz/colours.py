"""One colour for the world, and one for each body, in every picture."""

WORLD_COLOUR = (53, 178, 255)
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


def colour_of(label: int) -> tuple[int, int, int]:
    """Red, green and blue of the world (0) or a body."""
    return _BODY_COLOURS[(label - 1) % len(_BODY_COLOURS)] if label else WORLD_COLOUR


def css_colour_of(label: int) -> str:
    return "#{:02x}{:02x}{:02x}".format(*colour_of(label))
