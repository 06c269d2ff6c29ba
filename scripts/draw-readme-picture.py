"""Redraw docs/village.svg. Run it from the top of the checkout."""

from pathlib import Path

from fairmesh import load_network, plan_forest
from fairmesh.report.svg import network_map
from fairmesh.report.views.forest import describe

network = load_network("examples/village.json")
picture = network_map(network, describe(network, plan_forest(network)), width=760, height=340)
Path("docs/village.svg").write_text(picture, encoding="utf-8")
