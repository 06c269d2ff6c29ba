"""One description of a radio, in a datasheet's terms, and the links that follow from it."""

from fairmesh.network.radio.coverage import Coverage, coverage
from fairmesh.network.radio.description import Radio, radio_of
from fairmesh.network.radio.links import with_radio_links

__all__ = ["Coverage", "Radio", "coverage", "radio_of", "with_radio_links"]
