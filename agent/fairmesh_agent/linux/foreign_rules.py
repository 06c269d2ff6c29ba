"""Other programs' rules that compete with ours, as those of mwan3, pbr and wg-quick do. No I/O."""

from collections.abc import Iterator

from fairmesh_agent.linux.fib import MAIN_TABLE, RuleEntry
from fairmesh_agent.linux.site import PRIVATE_RANGES, Site


def rivals(site: Site) -> list[RuleEntry]:
    """Those that may give a packet of the mesh a default route, in their order."""
    settings = site.config.settings
    mesh = (*PRIVATE_RANGES, *settings.accept, *settings.announce)
    own = {a.ip for link in site.other_links.values() for a in link.addresses if not site.is_announced(a.ip)}

    def may_take(entry: RuleEntry) -> bool:
        rule = entry.rule
        if (
            entry.protocol == site.config.kernel.protocol
            or rule.longer_than is not None
            or not _ways(site, entry)
        ):
            return False
        if entry.is_inverted:
            return True
        if entry.has_other_selectors or rule.arrives_on == "lo":
            return False
        if rule.only_from and rule.only_from.num_addresses == 1 and rule.only_from[0] in own:
            return False
        return all(end is None or any(map(end.overlaps, mesh)) for end in (rule.only_from, rule.only_to))

    return list(filter(may_take, site.host.rules))


def problems(site: Site) -> Iterator[str]:
    """Where all Internet traffic takes an unintended way. A rule for some of it may well be meant."""
    first = site.config.kernel.priority
    for entry in rivals(site):
        rule, ways = entry.rule, _ways(site, entry)
        is_for_all = entry.is_inverted or not (rule.mark or rule.only_from or rule.only_to or rule.arrives_on)
        if not is_for_all or ways <= set(site.uplinks):
            continue
        table = "the main table" if rule.table == MAIN_TABLE else f"table {rule.table}"
        where = f"{table}, through {', '.join(sorted(ways))}"
        if rule.priority <= first:
            yield (
                f"rule {rule.priority} of another program sends the mesh's Internet traffic to "
                f"{where}: limit it to its own clients, give it a priority above {first + 9}, "
                "or name that interface under [gateway]"
            )
        elif rule.table != MAIN_TABLE and not site.uplinks:
            yield (
                f"rule {rule.priority} of another program comes after ours, so traffic takes the mesh "
                f"and not {where}: limit it to its own clients, and give it a priority below {first}"
            )
    for route in site.own_defaults:
        link = site.host.link_at(route.link_index)
        if route.prefix.prefixlen and link and link.name not in site.uplinks:
            yield (
                f"two half routes of another program send the mesh's Internet traffic through {link.name}: "
                "name that interface under [gateway], or have the VPN add no such routes"
            )


def _ways(site: Site, entry: RuleEntry) -> set[str]:
    """The interfaces of the default routes in its table."""
    routes = (
        r
        for r in site.host.default_routes
        if (r.table, r.prefix.version) == (entry.rule.table, entry.rule.version)
    )
    return {link.name for route in routes if (link := site.host.link_at(route.link_index))}
