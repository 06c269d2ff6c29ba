"""CNML, the XML in which guifi.net exports a zone. A node is a site, with all of its devices."""

from xml.etree.ElementTree import Element

from fairmesh.errors import InputError
from fairmesh.network.importers.survey import Medium, Sighting, Site, Survey
from fairmesh.text import some_of

_MEDIA: dict[str, Medium] = {"cable": "other", "fiber": "other", "tunnel": "tunnel"}


def read_cnml(root: Element) -> Survey:
    zone = root.find(".//zone")
    survey = Survey(label=None if zone is None else zone.get("title"), metric=None)
    proxies = []
    for node in root.iter("node"):
        site = Site(_required(node, "id"), node.get("title"), active=_is_working(node.get("status")))
        if node.get("lat") or node.get("lon"):
            site.lat_lng = node.get("lat"), node.get("lon")
        survey.add(site)
        survey.sightings += [
            Sighting(
                site.id,
                _required(link, "linked_node_id"),
                _MEDIA.get(link.get("link_type", "").lower(), "radio"),
                active=_is_working(link.get("link_status")),
            )
            for link in node.iter("link")
        ]
        services = node.iterfind(".//service[@type='Proxy']")
        if any(_is_working(service.get("status")) for service in services):
            proxies.append(site.label or site.id)
    for sighting in survey.sightings:
        if not survey.find(sighting.target):
            survey.add(Site(sighting.target, role="outside"))
    if proxies:
        survey.notes.append(f"CNML marks no gateways; these sites run an Internet proxy: {some_of(proxies)}")
    return survey


def _required(element: Element, attribute: str) -> str:
    if value := element.get(attribute, "").strip():
        return value
    name = element.get("id") or element.get("title") or ""
    raise InputError(f"<{element.tag}> {name!r} has no {attribute}")


def _is_working(status: str | None) -> bool:
    return (status or "working").strip().lower() == "working"
