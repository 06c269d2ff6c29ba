"""Who takes part in the routing benchmark, and how long each step takes."""

from dataclasses import dataclass

from fairmesh_lab.lab.experiment import Setup

FAIRMESH = "fairmesh"
DEFAULT_BABELD = "babeld"
TUNED_BABELD = "babeld, tuned"

TUNING = ("default hello-interval 0.25", "smoothing-half-life 0", "link-detect true")
SETUPS = {
    FAIRMESH: Setup(),
    DEFAULT_BABELD: Setup(daemon="babeld"),
    TUNED_BABELD: Setup(daemon="babeld", babeld_settings=TUNING),
}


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
    warm_up_s: float = 3.0
    traffic_s: float = 10.0
    patience_s: float = 35.0
    """An outage that lasts longer counts as no recovery."""
    between_faults_s: float = 1.0
    rest_s: float = 15.0
    before_hot_spot_s: float = 30.0
    hot_spot_s: float = 60.0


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
    before_hot_spot_s=0.5,
    hot_spot_s=0.5,
)
