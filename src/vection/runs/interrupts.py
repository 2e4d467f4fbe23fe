"""Ctrl-C and SIGTERM: one way to stop, held back until it can do no harm."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Terminated(KeyboardInterrupt):
    """SIGTERM, which systemd and Docker send. Whatever tidies up after Ctrl-C does so after this too."""

    def __str__(self) -> str:
        return "Terminated."


def exit_status(interrupt: KeyboardInterrupt) -> int:
    """As a shell tells of a process that the signal ended."""
    return 128 + (signal.SIGTERM if isinstance(interrupt, Terminated) else signal.SIGINT)


class Stop:
    """Whether a signal has asked to stop, and which."""

    def __init__(self) -> None:
        self._kind: type[KeyboardInterrupt] | None = None

    def is_asked(self) -> bool:
        return self._kind is not None

    def error(self, note: str = "") -> KeyboardInterrupt:
        error = (self._kind or KeyboardInterrupt)()
        if note:
            error.add_note(note)
        return error

    def on_ctrl_c(self, *_: object) -> None:
        self._kind = self._kind or KeyboardInterrupt
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def on_sigterm(self, *_: object) -> None:
        self._kind = Terminated


@contextmanager
def stop_deferred() -> Iterator[Stop]:
    """A signal is only noted, so that no frame or file is left half done.

    A second Ctrl-C acts at once. A second SIGTERM does not: `timeout` sends two, and who means it sends SIGKILL.
    """
    stop = Stop()
    with (
        _handled(signal.SIGINT, stop.on_ctrl_c, signal.default_int_handler),
        _handled(signal.SIGTERM, stop.on_sigterm, signal.SIG_DFL, _terminate),
    ):
        yield stop


@contextmanager
def sigterm_raised() -> Iterator[None]:
    """As `Terminated`, for a whole command."""
    with _handled(signal.SIGTERM, _terminate, signal.SIG_DFL):
        yield


def _terminate(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second must not cut the tidying short
    raise Terminated


@contextmanager
def _handled(number: int, handler: Callable[..., None], *usual: object) -> Iterator[None]:
    """Unless the handler is none of the `usual`: the signal is then the calling program's own business."""
    before = signal.getsignal(number)
    if threading.current_thread() is not threading.main_thread() or before not in usual:
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)
