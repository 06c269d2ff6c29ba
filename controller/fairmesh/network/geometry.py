"""Positions and distances, from `x_m` and `y_m` or from `location`."""

import numpy as np
from numpy.typing import NDArray

from fairmesh.errors import InputError
from fairmesh.network.model import Network

EARTH_RADIUS_M = 6_371_000.0


def distances_m(network: Network) -> NDArray[np.float64]:
    """The distance between every two nodes, in file order. Every node must be placed, and in the same way."""
    places = [node.properties for node in network.nodes]
    if all(place.x_m is not None for place in places):
        x, y = np.array([(place.x_m, place.y_m) for place in places], dtype=np.float64).reshape(-1, 2).T
        return np.asarray(np.hypot(x[:, None] - x, y[:, None] - y))
    locations = [place.location for place in places if place.location]
    if len(locations) == len(places):
        lat, lng = np.radians([(location.lat, location.lng) for location in locations]).T
        across = np.cos(lat[:, None]) * np.cos(lat) * np.sin((lng[:, None] - lng) / 2) ** 2
        haversine = np.sin((lat[:, None] - lat) / 2) ** 2 + across
        return np.asarray(2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(haversine.clip(0, 1))))
    for node in network.nodes:
        if node.properties.x_m is None and node.properties.location is None:
            raise InputError(
                f"node {node.label or node.id!r} has no position: give it x_m and y_m, or a location"
            )
    raise InputError("some nodes are placed by x_m and y_m and others by location: use one kind for all")


def bearings_deg(network: Network) -> NDArray[np.float64]:
    """From each node to each other, clockwise from north. The nodes must be placed as for `distances_m`."""
    places = [node.properties for node in network.nodes]
    if all(place.x_m is not None for place in places):
        x, y = np.array([(place.x_m, place.y_m) for place in places], dtype=np.float64).T
        east, north = x - x[:, None], y - y[:, None]
    else:
        lat, lng = np.radians(
            [(place.location.lat, place.location.lng) for place in places if place.location]
        ).T
        turn, own_lat = lng - lng[:, None], lat[:, None]
        east = np.sin(turn) * np.cos(lat)
        north = np.cos(own_lat) * np.sin(lat) - np.sin(own_lat) * np.cos(lat) * np.cos(turn)
    return np.asarray(np.degrees(np.arctan2(east, north)) % 360)
