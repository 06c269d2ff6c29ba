"""Charts and maps as SVG, each of which stands alone as a file or goes inline into a page."""

from fairmesh.report.svg.bars import bar_chart
from fairmesh.report.svg.lines import Event, Series, line_chart
from fairmesh.report.svg.map import network_map
from fairmesh.report.svg.timeline import timeline_chart

__all__ = ["Event", "Series", "bar_chart", "line_chart", "network_map", "timeline_chart"]
