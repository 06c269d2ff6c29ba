"""A view as one HTML page that needs no other file and no network."""

from fairmesh.report.html.page import render_html

__all__ = ["render_html"]
