"""GeoJSON (RFC 7946), with the simplestyle keys that web maps draw by."""

import json
from typing import Any

from fairmesh.report.gis.features import Feature, Layers


def render_geojson(layers: Layers) -> str:
    features = [
        _feature(
            router, {"marker-color": router.colour, "marker-size": "large" if router.size > 1 else "small"}
        )
        for router in layers.routers
    ]
    features += [_feature(link, {"stroke": link.colour, "stroke-width": link.size}) for link in layers.links]
    listed = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
    name = json.dumps(layers.title, ensure_ascii=False)
    return f'{{"type": "FeatureCollection", "name": {name}, "features": [\n{listed}\n]}}\n'


def _feature(feature: Feature, style: dict[str, Any]) -> dict[str, Any]:
    geometry: dict[str, Any] | None = None
    if len(feature.points) == 1:
        geometry = {"type": "Point", "coordinates": feature.points[0]}
    elif feature.points:
        geometry = {"type": "LineString", "coordinates": feature.points}
    return {"type": "Feature", "properties": feature.attributes | style, "geometry": geometry}
