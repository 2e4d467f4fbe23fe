"""`vection view`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vection.cli.console import progress, say


def view(
    result: Annotated[Path, Argument(metavar="RESULT", help="A folder that `vection run` wrote.")],
    video: Annotated[
        Path | None,
        Option(metavar="FILE.mp4", help="Draw an object on the world and on each body, as .mp4 or .webm."),
    ] = None,
    save: Annotated[
        Path | None, Option(metavar="FILE.rrd", help="Write the 3D view for Rerun; needs no screen.")
    ] = None,
    recording: Annotated[Path | None, Option(metavar="INPUT", help="Where the recording is, if it has moved.")] = None,
) -> None:
    """Show a result in 3D, or as a video with anchored objects."""
    from vection.io.replay import Replay
    from vection.viz import viewer
    from vection.viz.video import write_video

    replay = Replay(result, recording=recording)

    def write(writer: Callable[[Replay, Path, Callable[[], None]], None], path: Path) -> None:
        with progress("Drawing", len(replay)) as advance:
            writer(replay, path, advance)

    for writer, path in ((viewer.save, save), (write_video, video)):
        if path:
            write(writer, path)
            say(str(path), label="Wrote")
    if not (video or save):
        viewer.show(lambda path: write(viewer.save, path))
