"""When the live forest changes without a failure or an order: only for a clear gain."""

from fairmesh_agent.protocol.forest.rules import STEEPEST_EXPONENT, MoveRules, Target, costing
from fairmesh_agent.protocol.wire.messages import Phase, RoundStart

_LEAST_RELIEF = 0.03
"""A lone move must lower the busiest resource that it relieves by this much, or by the demands' noise."""
_HARMLESS_SHARE = 0.6
"""Of the peak. A path may be shortened onto resources that stay below this, without relieving anything."""
_MARGIN = 0.2
"""Of the cost saved. Offers are a little stale, and a smaller gain might be taken back."""
_LEAST_GAIN_HOPS = 0.5


def live_rules(start: RoundStart, target: Target | None) -> MoveRules:
    policy = costing(start.flow, start.live, STEEPEST_EXPONENT)
    if start.live is None:
        return MoveRules(policy, "no round has told the mesh's loads yet")
    if start.phase is Phase.COMMIT:
        return MoveRules(policy, "the mesh is changing over to a better forest", target)
    if start.flow:
        return MoveRules(policy, "fairness is a matter of the whole forest, which only the search changes")
    if start.shares_air:
        return MoveRules(policy, "on shared air, only the search can tell what a move costs other routers")
    return MoveRules(
        policy._replace(
            margin=_MARGIN,
            least_gain_hops=_LEAST_GAIN_HOPS,
            relief=1 - max(_LEAST_RELIEF, start.clear_gain),
            harmless=_HARMLESS_SHARE * (1 - start.clear_gain) * policy.reference,
        )
    )
