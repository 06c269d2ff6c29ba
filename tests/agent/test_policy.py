"""The rules and routes of a gateway, on hosts that are awkward to build in a lab."""

from ipaddress import ip_interface, ip_network

import pytest

from fairmesh_agent.config import Config, GatewayConfig, InterfaceConfig
from fairmesh_agent.linux.fib import EVERYWHERE, MAIN_TABLE, Route, Rule
from fairmesh_agent.linux.host import Address, Host, Link
from fairmesh_agent.linux.policy import Policy, Ways
from fairmesh_agent.linux.site import Site
from fairmesh_agent.protocol.base.settings import Settings
from fairmesh_agent.uplink import uplink_routes

MESH, WAN, TUNNEL, LAN = 2, 3, 4, 5


def default(version, link_index, gateway=None, **more):
    return Route(MAIN_TABLE, EVERYWHERE[version], link_index=link_index, gateway=gateway, **more)


def addresses(*written):
    return [Address(address.ip, address.network) for address in map(ip_interface, written)]


def gateway(
    *defaults, announce=("10.99.1.0/24",), wan="198.51.100.2/24", lan=(), mesh_prefixes=(), anycast=(), **more
):
    settings = Settings(
        "g", (), tuple(map(ip_network, announce)), accept=tuple(map(ip_network, mesh_prefixes))
    )
    links = [
        Link("m0", MESH),
        Link("wan", WAN, addresses=addresses(wan)),
        Link("6in4", TUNNEL),
        Link("lan", LAN, addresses=addresses(*lan)),
    ]
    config = Config(settings, (InterfaceConfig("m0"),), GatewayConfig(("wan",), **more))
    return Site(
        config, Host({link.name: link for link in links}, list(defaults)), set(map(ip_network, anycast))
    )


def exits(site):
    return {(v, route.link_index, route.gateway) for v in (4, 6) for route in uplink_routes(site, "wan", v)}


def closed_to_the_gateway_itself(site):
    policy = Policy(site)
    return {
        str(route.prefix) for route in policy.routes(Ways("uplink")) if route.table == policy.tables.upward
    }


def test_mesh_traffic_takes_the_uplinks_best_default_and_never_one_back_into_the_mesh():
    site = gateway(
        default(4, MESH, "fe80::1", metric=0),
        default(6, MESH, "fe80::1", metric=0),
        default(4, WAN, "198.51.100.1", metric=100),
        default(4, WAN, "198.51.100.9", metric=200),
    )

    assert exits(site) == {(4, WAN, "198.51.100.1")}


def test_a_tunnel_carries_the_family_that_the_uplink_lacks_but_does_not_replace_the_uplink():
    tunnels = default(4, TUNNEL), default(6, TUNNEL)

    assert exits(gateway(*tunnels, default(4, WAN))) == {(4, WAN, None), (6, TUNNEL, None)}
    assert exits(gateway(*tunnels, default(4, WAN), strict=True)) == {(4, WAN, None)}
    assert exits(gateway(*tunnels)) == set()


def test_the_mesh_range_is_guessed_only_where_the_guess_can_do_no_harm():
    assert closed_to_the_gateway_itself(gateway()) == {"10.99.1.0/24", "10.99.0.0/16"}
    assert closed_to_the_gateway_itself(gateway(wan="10.99.200.2/24")) == {"10.99.1.0/24"}
    assert closed_to_the_gateway_itself(gateway(announce=["203.0.113.0/28"])) == {"203.0.113.0/28"}


def test_public_mesh_prefixes_are_closed_when_configured():
    site = gateway(announce=["203.0.113.0/28"], mesh_prefixes=["203.0.113.0/24"])

    assert closed_to_the_gateway_itself(site) == {"203.0.113.0/28", "203.0.113.0/24"}


def test_of_a_lease_that_covers_the_mesh_only_our_address_and_next_hop_are_protected():
    def protected(wan):
        return set(map(str, gateway(default(4, WAN, "10.0.0.1"), wan=wan).protected_networks()))

    assert protected("10.0.0.64/8") == {"10.0.0.64/32", "10.0.0.1/32"}
    assert protected("10.0.0.64/24") == {"10.0.0.0/24"}


@pytest.mark.parametrize(
    ("announce", "anycast", "source"),
    [
        (["10.99.53.53/32", "10.99.1.0/24"], [], "10.99.1.1"),
        (["10.99.53.0/24", "10.99.1.0/24"], ["10.99.53.0/24"], "10.99.1.1"),
        (["10.99.53.53/32", "10.99.1.1/32"], ["10.99.53.53/32"], "10.99.1.1"),
    ],
)
def test_the_router_does_not_send_from_an_anycast_address(announce, anycast, source):
    site = gateway(announce=announce, anycast=anycast, lan=["10.99.53.53/32", "10.99.1.1/24"])

    assert site.own_addresses == (source,)


def test_clients_numbered_from_the_routers_own_provider_keep_its_line_unless_they_are_announced():
    line = default(6, WAN, "fe80::1", only_from=ip_network("2001:db8:5::/48"))
    rule = Rule(6, 30005, MAIN_TABLE, only_from=ip_network("2001:db8:5:1::/64"))
    lan = ["2001:db8:5:1::1/64"]

    assert rule in Policy(gateway(line, lan=lan)).rules(Ways())
    assert rule not in Policy(gateway(line, lan=lan, announce=["2001:db8:5:1::/64"])).rules(Ways())
