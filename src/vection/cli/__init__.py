"""The `vection` command. Each file here is one command: it parses, calls and prints.

Commands import what they call only once they run, so that `--help` is quick.
"""

import os
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

import vection
from vection.cli import train
from vection.cli.batch import batch
from vection.cli.check import check
from vection.cli.console import say
from vection.cli.demo import demo
from vection.cli.eval import eval
from vection.cli.label import label
from vection.cli.run import run
from vection.cli.simulate import simulate
from vection.cli.view import view
from vection.data.errors import VectionError
from vection.runs.interrupts import exit_status, sigterm_raised

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def register(command: Callable[..., None], group: typer.Typer = app) -> None:
    """Adds a command. Bad input, Ctrl-C and SIGTERM end it with one message, and no traceback."""

    @wraps(command)
    def guarded(**options: Any) -> None:
        try:
            with sigterm_raised():
                command(**options)
        except BrokenPipeError:
            raise  # the reader has left; Typer ends quietly
        except (VectionError, OSError) as error:
            say(" ".join([str(error), *getattr(error, "__notes__", ())]), label="Error", style="red")
            raise typer.Exit(1) from None
        except KeyboardInterrupt as interrupt:
            say(" ".join([str(interrupt) or "Interrupted.", *getattr(interrupt, "__notes__", ())]))
            raise typer.Exit(exit_status(interrupt)) from None

    group.command()(guarded)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"vection {vection.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Track a camera rig through scenes that move."""


register(run)
register(batch)
register(check)
register(eval)
register(view)
register(demo)
register(simulate)
register(label)
app.add_typer(train.group, name="train")
register(train.odometry, train.group)
register(train.keypoints, train.group)
register(train.conflict, train.group)


def main() -> None:
    # Before NumPy loads. Our products are small, and its threads would only spin on the core that decodes the images.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app(prog_name="vection")
