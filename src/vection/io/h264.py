"""The frame rate of a bare H.264 stream, for which OpenCV always reports 25 (ITU-T H.264, 7.3.2.1, E.1.1)."""

import re
from contextlib import suppress

SEQUENCE_PARAMETERS = re.compile(rb"\x00\x00\x01[\x27\x47\x67](.{8,1000})", re.DOTALL)
HIGH_PROFILES = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)
CHROMA_444, EXTENDED_ASPECT = 3, 255


def frame_rate(start: bytes) -> float | None:
    """From the first bytes of the file. None if the encoder wrote no timing, as a Raspberry Pi's does not."""
    if found := SEQUENCE_PARAMETERS.search(start):
        bits = _Bits(found[1].partition(b"\0\0\1")[0].replace(b"\0\0\3", b"\0\0"))
        with suppress(ValueError, ZeroDivisionError):
            _skip_to_usability(bits)
            return _timing(bits) if bits.take() else None
    return None


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._rest = "".join(f"{byte:08b}" for byte in data)

    def take(self, count: int = 1) -> int:
        taken, self._rest = self._rest[:count], self._rest[count:]
        return int(taken, 2)

    def golomb(self, count: int = 1) -> int:
        """The last of `count` Exp-Golomb codes."""
        value = 0
        for _ in range(count):
            value = self.take(2 * self._rest.index("1") + 1) - 1
        return value


def _skip_to_usability(bits: _Bits) -> None:
    profile = bits.take(24) >> 16
    bits.golomb()  # the set's id
    if profile in HIGH_PROFILES:
        full_chroma = bits.golomb() == CHROMA_444
        if full_chroma:
            bits.take()
        bits.golomb(2)  # bit depths
        if bits.take(2) & 1:
            for index in range(12 if full_chroma else 8):
                _skip_scaling_list(bits, 16 if index < 6 else 64)
    bits.golomb()  # the length of frame numbers
    if (order := bits.golomb()) == 0:  # how pictures are ordered
        bits.golomb()
    elif order == 1:
        bits.take()
        bits.golomb(bits.golomb(3))
    bits.golomb()  # reference frames
    bits.take()
    bits.golomb(2)  # the size
    bits.take(1 if bits.take() else 2)  # frames or fields
    bits.golomb(4 * bits.take())  # cropping


def _skip_scaling_list(bits: _Bits, size: int) -> None:
    scale = 8
    for _ in range(size * bits.take()):
        code = bits.golomb()
        if not (scale := (scale + ((code + 1) // 2 if code % 2 else -code // 2)) % 256):
            return


def _timing(bits: _Bits) -> float | None:
    if bits.take() and bits.take(8) == EXTENDED_ASPECT:
        bits.take(32)
    if bits.take():  # overscan
        bits.take()
    if bits.take() and bits.take(5) & 1:  # the signal's type, and its colours
        bits.take(24)
    bits.golomb(2 * bits.take())  # where chroma is sampled
    if not bits.take():
        return None
    tick, scale = bits.take(32), bits.take(32)
    return scale / (2 * tick)  # a tick is a field
