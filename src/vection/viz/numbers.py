"""Figures as pages show them."""


def share(part: int, whole: int) -> str:
    """Never rounds a few to none, or nearly all to all."""
    return f"{100 * part // whole} %" if part in (0, whole) else f"{min(max(100 * part / whole, 0.1), 99.9):.1f} %"


def length(metres: float) -> str:
    return f"{100 * metres:.1f} cm" if metres < 1 else f"{metres:.2f} m" if metres < 100 else f"{metres:.0f} m"
