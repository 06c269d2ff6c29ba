"""The `backhaul` section of a network file."""

from collections import Counter
from collections.abc import Iterable

from pydantic import Field, field_validator

from fairmesh.network.model import Amount, NodeId, Positive
from fairmesh.network.validation import Entries
from fairmesh.planners.common.result import Settings


class Config(Settings):
    """A size of wired line that is on offer."""

    name: NodeId
    uplink_mbps: Amount | None = None
    cost: Amount = 0.0


class Client(Settings):
    """A user's device, and the rate at which each router in its range would serve it."""

    id: NodeId
    demand_mbps: Amount = 1.0
    rates_mbps: dict[NodeId, Amount]


class BackhaulSettings(Settings):
    max_delay_ms: Positive = Field(
        default=50.0, description="Longest mean delay from any client or router to its backhaul."
    )
    max_jitter_ms: Positive | None = Field(
        default=None, description="Largest standard deviation of that delay. Unlimited if absent."
    )
    packet_bytes: Positive = Field(default=1500.0, description="Mean packet size, which sets the delays.")
    relay_mbps: Amount | None = Field(
        default=None, description="Most that a router takes in from other routers. Unlimited if absent."
    )
    access_mbps: Amount | None = Field(
        default=None, description="Most that a router takes in from its clients. Unlimited if absent."
    )
    configs: list[Config] = Field(
        default=[Config(name="default")],
        min_length=1,
        description="The sizes of line on offer, each with a name, uplink_mbps and cost.",
    )
    clients: Entries[Client] = Field(
        default=[], description="Users' devices, each with an id, demand_mbps and rates_mbps by router."
    )

    @field_validator("configs")
    @classmethod
    def _check_config_names(cls, configs: list[Config]) -> list[Config]:
        _refuse_repeats("name", (config.name for config in configs))
        return configs

    @field_validator("clients")
    @classmethod
    def _check_client_ids(cls, clients: list[Client]) -> list[Client]:
        _refuse_repeats("id", (client.id for client in clients))
        return clients


def _refuse_repeats(key: str, values: Iterable[str]) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"the {key} {value!r} is used {count} times")
