"""`vection label`."""

import os
import sys
import threading
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from vection.cli.console import console, say, warn
from vection.cli.flags import CHECK, INPUT, Input, with_flags


@with_flags(INPUT | CHECK)
def label(
    input: Input,
    labels: Annotated[
        Path | None, Option(metavar="DIR", help="Where the labels are kept. By default, in INPUT.labels beside it.")
    ] = None,
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="The port on 127.0.0.1; 0 takes a free one.")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the page's address.")] = False,
    **options: Any,
) -> None:
    """Mark what moves in a recording, in a local web page, to train the detector on."""
    from vection.checks.checkup import open_for
    from vection.io.labels import PROPOSED, REVIEWED, writable_labels
    from vection.io.options import checked
    from vection.labelling import server
    from vection.labelling.images import Images
    from vection.labelling.masks import Masks
    from vection.labelling.proposer import SETTINGS, Proposer, tracker_for

    def ready(address: str) -> None:
        say(str(masks.labels.folder), label="Labels")
        say(address, label="Open")
        say("Every edit is saved at once. Stop with Ctrl-C.")
        if not no_browser:
            _browse(address)

    with server.listen(port) as listener:
        recording, _ = open_for(SETTINGS, input, options.pop("check", True), checked(options))
        tracker = tracker_for(recording)
        images = Images(recording)
        masks = Masks(images.stamps, writable_labels(recording, labels))
        warn(recording.warnings)
        with Proposer(recording, tracker, masks) as proposer:
            server.serve(listener, recording.path.resolve().name, images, masks, proposer, ready)
    warn(filter(None, [proposer.fault]))
    reviewed, proposed = masks.states.count(REVIEWED), masks.states.count(PROPOSED)
    say(f"of {len(recording)} frames, {reviewed} are reviewed and {proposed} model-labelled.", label="Saved")


def _browse(address: str) -> None:
    """Only for someone at a screen: elsewhere a text browser would take over the terminal."""
    import webbrowser

    if console.is_terminal and (sys.platform != "linux" or os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()  # some wait for the browser
