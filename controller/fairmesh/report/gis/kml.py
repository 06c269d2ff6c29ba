"""KML 2.2, with a folder of routers and one of links."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from fairmesh.report.gis.features import Feature, Layers
from fairmesh.text import printable


def render_kml(layers: Layers) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add(document, "name", layers.title)
    kinds = {"Routers": layers.routers, "Links": layers.links}
    styles: dict[tuple[str, float], str] = {}
    for feature in (*layers.routers, *layers.links):
        if (look := (feature.colour, feature.size)) not in styles:
            styles[look] = f"style{len(styles)}"
            _style(SubElement(document, "Style", id=styles[look]), *look)
    for title, features in kinds.items():
        folder = SubElement(document, "Folder")
        _add(folder, "name", title)
        for feature in features:
            _placemark(SubElement(folder, "Placemark"), feature, styles[feature.colour, feature.size])
    indent(root, " ")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def _style(style: Element, colour: str, size: float) -> None:
    opaque_bgr = f"ff{colour[5:7]}{colour[3:5]}{colour[1:3]}"
    for tag, size_tag in (("IconStyle", "scale"), ("LineStyle", "width")):
        part = SubElement(style, tag)
        _add(part, "color", opaque_bgr)
        _add(part, size_tag, size)


def _placemark(placemark: Element, feature: Feature, style_id: str) -> None:
    _add(placemark, "name", feature.name)
    _add(placemark, "styleUrl", f"#{style_id}")
    data = SubElement(placemark, "ExtendedData")
    for key, value in feature.attributes.items():
        if key != "name":
            text = str(value).lower() if isinstance(value, bool) else value
            _add(SubElement(data, "Data", name=printable(key)), "value", text)
    if feature.points:
        geometry = SubElement(placemark, "Point" if len(feature.points) == 1 else "LineString")
        if len(feature.points) > 1:
            _add(geometry, "tessellate", 1)  # or a line runs through the hills
        _add(geometry, "coordinates", " ".join(f"{lng:.7f},{lat:.7f}" for lng, lat in feature.points))


def _add(parent: Element, tag: str, text: object) -> None:
    SubElement(parent, tag).text = printable(str(text))
