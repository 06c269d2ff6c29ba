from fairmesh.network import Network


def mesh(*links, gateways="g", demands=None, **settings):
    """Each link is a source, a target, and what it has other than 12 Mbit/s on channel 36."""
    ids = dict.fromkeys(end for link in links for end in link[:2])
    nodes = [
        {"id": id_, "properties": {"gateway": id_ in gateways, "demand_mbps": (demands or {}).get(id_, 1)}}
        for id_ in ids
    ]
    entries = [
        {"source": a, "target": b, "properties": {"capacity_mbps": 12, "channel": 36} | dict(*more)}
        for a, b, *more in links
    ]
    return Network.model_validate({"nodes": nodes, "links": entries, "properties": {"channels": settings}})
