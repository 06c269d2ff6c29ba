"""The routes of a gateway, on hosts that are awkward to build in a lab."""

from ipaddress import ip_interface, ip_network

from fairmesh_agent.config import Config, GatewayConfig, InterfaceConfig
from fairmesh_agent.linux.fib import EVERYWHERE, MAIN_TABLE, Kind, Route
from fairmesh_agent.linux.host import Address, Host, Link
from fairmesh_agent.linux.policy import Policy
from fairmesh_agent.protocol.base.settings import Settings

MESH, WAN, TUNNEL = 2, 3, 4


def default(version, link_index, gateway=None, **more):
    return Route(MAIN_TABLE, EVERYWHERE[version], link_index=link_index, gateway=gateway, **more)


def gateway(*defaults, announce="10.99.1.0/24", wan="198.51.100.2/24", mesh_prefixes=()):
    settings = Settings("g", (), (ip_network(announce),), accept=tuple(map(ip_network, mesh_prefixes)))
    address = Address(ip_interface(wan).ip, ip_interface(wan).network)
    links = [Link("m0", MESH), Link("wan", WAN, addresses=[address]), Link("6in4", TUNNEL)]
    host = Host({link.name: link for link in links}, list(defaults))
    return Policy(Config(settings, (InterfaceConfig("m0"),), GatewayConfig("wan")), host)


def exits(policy):
    routes = policy.routes_up("uplink")
    return {(r.prefix.version, r.link_index, r.gateway) for r in routes if r.kind == Kind.UNICAST}


def closed_to_the_gateway_itself(policy):
    return {str(route.prefix) for route in policy.routes_up("uplink") if route.table == policy.upward_table}


def test_mesh_traffic_takes_the_uplinks_best_default_and_never_one_back_into_the_mesh():
    policy = gateway(
        default(4, MESH, "fe80::1", metric=0),
        default(6, MESH, "fe80::1", metric=0),
        default(4, WAN, "198.51.100.1", metric=100),
        default(4, WAN, "198.51.100.9", metric=200),
    )

    assert exits(policy) == {(4, WAN, "198.51.100.1")}


def test_a_tunnel_carries_the_family_that_the_uplink_lacks_but_does_not_replace_the_uplink():
    tunnels = default(4, TUNNEL), default(6, TUNNEL)

    assert exits(gateway(*tunnels, default(4, WAN))) == {(4, WAN, None), (6, TUNNEL, None)}
    assert exits(gateway(*tunnels)) == set()


def test_the_mesh_range_is_guessed_only_where_the_guess_can_do_no_harm():
    assert closed_to_the_gateway_itself(gateway()) == {"10.99.1.0/24", "10.99.0.0/16"}
    assert closed_to_the_gateway_itself(gateway(wan="10.99.200.2/24")) == {"10.99.1.0/24"}
    assert closed_to_the_gateway_itself(gateway(announce="203.0.113.0/28")) == {"203.0.113.0/28"}


def test_public_mesh_prefixes_are_closed_when_configured():
    policy = gateway(announce="203.0.113.0/28", mesh_prefixes=["203.0.113.0/24"])

    assert closed_to_the_gateway_itself(policy) == {"203.0.113.0/28", "203.0.113.0/24"}
