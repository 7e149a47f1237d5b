"""Puts the report together as one file that needs no network."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from string import Template

from invevolve.report.view import View, to_json

_SCRIPTS = ("charts.js", "overview.js", "sku.js", "report.js")


def render(views: Sequence[View]) -> str:
    """One page for all the cohorts. Users' text travels as JSON, and is only ever set as text."""
    assets = files("invevolve.report") / "assets"
    script = "\n".join((assets / name).read_text("utf-8") for name in _SCRIPTS)
    return Template((assets / "report.html").read_text("utf-8")).substitute(
        style=(assets / "report.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=to_json(views),
    )
