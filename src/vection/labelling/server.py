"""The page's server. It answers only this machine, under a secret path, and no request names a file of the user's."""

import base64
import errno
import io
import logging
import mimetypes
import secrets
import socket
from collections import defaultdict
from collections.abc import Callable
from typing import Annotated, Any, Literal

import cv2
import numpy as np
from flask import Flask, Response, abort, request
from PIL import Image
from pydantic import BaseModel, Field, ValidationError
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from vection.data.errors import VectionError
from vection.io.labels import state_of
from vection.labelling.editor import Declined, Editor
from vection.labelling.images import Images
from vection.labelling.masks import Mask, Masks
from vection.labelling.proposer import Proposer

HOST = "127.0.0.1"
MAX_REQUEST_BYTES = 2_000_000
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

Coordinate = Annotated[float, Field(ge=-30_000, le=30_000)]


class _Edit(BaseModel):
    revision: str
    """Of the mask that the user saw."""


class _Carry(_Edit):
    step: Literal[-1, 1]


class _Mark(_Edit):
    """A stroke, or a click as its first point."""

    points: list[tuple[Coordinate, Coordinate]] = Field(min_length=1)
    radius: float = Field(default=1, gt=0, le=2000)
    moving: bool


def listen(port: int) -> socket.socket:
    """Port 0 takes any free one."""
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({error.strerror})"
        raise VectionError(f"Port {port} {cause}. Give another --port, or leave it out to get a free one.") from None


def serve(
    listener: socket.socket, name: str, images: Images, masks: Masks, proposer: Proposer, ready: Callable[[str], None]
) -> None:
    """Calls `ready` with the page's address, and returns on Ctrl-C."""
    token = secrets.token_urlsafe(16)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a request that waits its turn is no news
    app = make_app(token, name, images, masks, proposer)
    server = create_server(app, sockets=[listener], max_request_body_size=MAX_REQUEST_BYTES)
    ready(f"http://{HOST}:{listener.getsockname()[1]}/{token}/")
    server.run()


def make_app(token: str, name: str, images: Images, masks: Masks, proposer: Proposer) -> Flask:
    mimetypes.add_type("text/javascript", ".js")  # Windows may list it as plain text, which browsers refuse to run
    app = Flask(__name__, static_folder="page", static_url_path=f"/{token}/page")
    app.config["TRUSTED_HOSTS"] = [HOST, "localhost"]  # not another site's name that resolves to this machine
    _guard(app, token)
    at_frame = f"/{token}/frames/<int(max={len(masks.stamps) - 1}):frame>"
    editors = defaultdict[str, Editor](lambda: Editor(images, masks))

    def editor() -> Editor:
        """Each tab has its own, so that it undoes only its own edits."""
        return editors[request.headers.get("X-Tab", "")]

    def answer(mask: Mask) -> dict[str, Any]:
        """To every edit and every request for a mask."""
        overview = {
            "tracked": proposer.tracked,  # first, so that the states are at least as new
            "fault": proposer.fault,
            "states": "".join(state[0] if state else "-" for state in masks.states),
            "percents": np.ceil(100 * masks.shares).astype(int).tolist(),
            "undos": len(editor().undos),
            "redos": len(editor().redos),
        }
        return {"mask": _described(mask), "overview": overview}

    @app.get(f"/{token}/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get(f"/{token}/recording")
    def recording() -> dict[str, Any]:
        return {
            "name": name,
            "folder": str(masks.labels.folder),
            "size": masks.labels.size,
            "seconds": [round((t_ns - masks.stamps[0]) / 1e9, 2) for t_ns in masks.stamps],
            "resume": masks.resume(),
        }

    @app.get(f"{at_frame}/image")
    def image(frame: int) -> Response:
        jpeg = cv2.imencode(".jpg", images.read(frame), [cv2.IMWRITE_JPEG_QUALITY, 95])[1]
        return Response(jpeg.tobytes(), mimetype="image/jpeg")

    @app.get(f"{at_frame}/mask")
    def mask(frame: int) -> dict[str, Any]:
        return answer(masks.read(frame))

    @app.post(f"{at_frame}/stroke")
    def stroke(frame: int) -> dict[str, Any]:
        mark = _Mark.model_validate_json(request.data)
        return answer(editor().stroke(frame, mark.revision, mark.points, mark.radius, moving=mark.moving))

    @app.post(f"{at_frame}/region")
    def region(frame: int) -> dict[str, Any]:
        mark = _Mark.model_validate_json(request.data)
        return answer(editor().region(frame, mark.revision, mark.points[0], moving=mark.moving))

    @app.post(f"{at_frame}/carry")
    def carry(frame: int) -> dict[str, Any]:
        edit = _Carry.model_validate_json(request.data)
        return answer(editor().carry(frame, edit.revision, edit.step))

    @app.post(f"{at_frame}/<any(accept, clear, revert):edit>")
    def whole_frame(frame: int, edit: str) -> dict[str, Any]:
        return answer(getattr(editor(), edit)(frame, _Edit.model_validate_json(request.data).revision))

    @app.post(f"/{token}/<any(undo, redo):step>")
    def history(step: str) -> dict[str, Any]:
        return answer(getattr(editor(), step)())

    return app


def _described(mask: Mask) -> dict[str, Any]:
    Image.fromarray(mask.moving * np.uint8(255)).save(png := io.BytesIO(), "PNG", transparency=0, compress_level=1)
    return {
        "frame": mask.frame,
        "layer": mask.layer,
        "state": state_of(mask.layer) if mask.layer else "unlabelled",
        "revision": mask.revision,
        "fault": mask.fault,
        "png": base64.b64encode(png.getvalue()).decode(),
    }


def _guard(app: Flask, token: str) -> None:
    """Keeps other pages out, and answers every fault with one line of text."""

    @app.before_request
    def admit() -> None:
        if not secrets.compare_digest(request.path.split("/")[1].encode(), token.encode()):
            abort(403, "Open the whole address that `vection label` printed. It is new at each start.")
        if request.method not in ("GET", "HEAD") and request.origin != f"http://{request.host}":
            abort(403, "Only the labelling page itself may edit labels.")

    @app.after_request
    def seal(response: Response) -> Response:
        response.headers.update(HEADERS)
        return response

    def text(message: object, status: int | None) -> Response:
        return Response(str(message).encode(errors="replace"), status, mimetype="text/plain")

    app.register_error_handler(Declined, lambda error: text(error, 422))
    app.register_error_handler(VectionError, lambda error: text(error, 409))
    app.register_error_handler(ValidationError, lambda _: text("The edit is malformed. Reload the page.", 400))
    app.register_error_handler(HTTPException, lambda error: text(error.description, error.code))
