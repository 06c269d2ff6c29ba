"""XML within the limits on nesting and size, with no entity ever expanded."""

from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from fairmesh.errors import InputError
from fairmesh.network.reading import MOST_ENTRIES, MOST_NESTING


class Limits:
    """A parser's target that keeps nothing."""

    def __init__(self) -> None:
        self._depth = self._count = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._count += 1
        if self._depth > MOST_NESTING:
            raise InputError(f"the XML is nested deeper than the limit of {MOST_NESTING} levels")
        if self._count > MOST_ENTRIES:
            raise InputError(f"the XML has more than the limit of {MOST_ENTRIES:,} elements")

    def end(self, tag: str) -> None:
        self._depth -= 1


class _Tree(Limits):
    def __init__(self) -> None:
        super().__init__()
        self._builder = TreeBuilder()
        self.data, self.close = self._builder.data, self._builder.close

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        super().start(tag, attributes)
        self._builder.start(local_name(tag), attributes)

    def end(self, tag: str) -> None:
        super().end(tag)
        self._builder.end(local_name(tag))


def parse_xml(text: str) -> Element:
    """Tags lose their namespaces, which differ between the versions and writers of one format."""
    root: Element = feed(text.lstrip(), _Tree())
    return root


def feed(content: str | bytes, target: Any) -> Any:
    parser = DefusedXMLParser(target=target)
    try:
        parser.feed(content)
        return parser.close()
    except DefusedXmlException as error:
        raise InputError("the XML declares entities, which are never expanded: remove its DOCTYPE") from error
    except InputError:
        raise
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"not valid XML: {error}") from error


def local_name(tag: str) -> str:
    return tag.rpartition("}")[2]
