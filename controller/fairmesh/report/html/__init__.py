"""A view as one HTML page that needs no other file and no network."""

from fairmesh.report.html.page import html_report, render_html

__all__ = ["html_report", "render_html"]
