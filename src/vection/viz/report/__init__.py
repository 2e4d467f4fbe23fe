"""report.html: the run at a glance, in one file that needs no network. Its size is bounded, however long the run."""

from vection.viz.report.album import Album
from vection.viz.report.page import render_report

__all__ = ["Album", "render_report"]
