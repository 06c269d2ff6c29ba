"""Who takes part in the routing benchmark, and how long each step takes."""

from dataclasses import dataclass

from fairmesh_lab.bench.peers import DEFAULT_BABELD, TUNED_BABELD


@dataclass(frozen=True)
class Schedule:
    peers: tuple[str, ...] = (DEFAULT_BABELD, TUNED_BABELD)
    """Targets are set against the first."""
    trials: int = 3
    switch_on_s: float = 1.0
    """Real routers never boot in one instant, when all would hear each other's opening burst of hellos."""
    settle_s: float = 90.0
    """A young babeld flaps, which fakes quick recoveries."""
    idle_s: float = 48.0
    """Three of default babeld's update intervals."""
    warm_up_s: float = 5.0
    traffic_s: float = 10.0
    patience_s: float = 35.0
    """An outage that lasts longer counts as no recovery."""
    between_faults_s: float = 1.0
    rest_s: float = 15.0
    without_uplinks_s: float = 30.0
    """Long enough for routes that depend on a gateway to be gone."""
    pairs_s: float = 10.0


QUICK = Schedule(
    peers=(TUNED_BABELD,),
    trials=1,
    settle_s=0,
    idle_s=0.5,
    warm_up_s=0.2,
    traffic_s=0.5,
    patience_s=1.5,
    between_faults_s=0,
    rest_s=0,
    without_uplinks_s=0.5,
    pairs_s=1.0,
)
