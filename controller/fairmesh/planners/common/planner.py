"""What it takes to be a planner, and the one way in which all of them are run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from fairmesh.errors import InputError, describe_invalid
from fairmesh.network.model import Network
from fairmesh.network.names import Labelled
from fairmesh.network.parts import dead_both_ways
from fairmesh.network.radio.description import radio_of
from fairmesh.planners.common.field_notes import dead_links, ignored_fields, unused_antennas
from fairmesh.planners.common.result import Plan, Progress, Settings
from fairmesh.planners.common.run import Run

S = TypeVar("S", bound=Settings)
P = TypeVar("P", bound=Plan)

DEFAULT_TIME_LIMIT_S = 30.0


class UnsoundPlanError(RuntimeError):
    """A search returned a plan that its verifier rejects. This is a fault of ours, not of the input."""


def as_planned(network: Network) -> Network:
    """The links as every planner and verifier takes them."""
    from fairmesh.network.radio.links import with_radio_links  # --help need not wait for numpy

    return dead_both_ways(with_radio_links(network))


@dataclass(frozen=True)
class Planner(Generic[S, P]):
    name: str
    question: str
    settings_type: type[S]
    plan_type: type[P]
    methods: Mapping[str, Callable[[Network, S, Run], P]]
    """Each fills in the status, objective, bound and its own fields, or raises `InputError`."""
    check: Callable[[Network, S, P], list[str]]
    """The verifier: every rule that a plan breaks. It shares no code with the methods."""
    ignores: tuple[str, ...] = ()
    """The fields of nodes and links that it does not read. A plan warns of those that the file sets."""

    def settings(self, network: Network, overrides: Mapping[str, Any] | None = None) -> S:
        place = f"properties.{self.name}"
        section = network.properties.get(self.name) or {}
        if not isinstance(section, dict):
            raise InputError(f"{place}: expected an object of settings")
        implied = self.settings_type.implied_by(radio) if (radio := radio_of(network)) else {}
        try:
            return self.settings_type.model_validate({**implied, **section, **(overrides or {})})
        except ValidationError as error:
            raise InputError(describe_invalid(error, place, self.settings_type.model_fields)) from error

    def plan(
        self,
        network: Network,
        *,
        method: str = "auto",
        time_limit_s: float = DEFAULT_TIME_LIMIT_S,
        seed: int = 0,
        on_progress: Callable[[Progress], None] | None = None,
        **overrides: Any,
    ) -> P:
        """The best verified plan found before the time limit or Ctrl-C. Keywords override the settings."""
        if method not in self.methods:
            raise InputError(f"{self.name} has no method {method!r}: choose from {', '.join(self.methods)}")
        if not time_limit_s > 0:
            raise InputError(f"the time limit must be above 0 seconds, not {time_limit_s}")
        if seed < 0:
            raise InputError(f"the seed must be 0 or more, not {seed}")
        if not network.nodes:
            raise InputError("the network has no nodes")
        settings = self.settings(network, overrides)
        run = Run(time_limit_s, seed, on_progress)
        notes = (
            dead_links(network) + ignored_fields(self.name, self.ignores, network) + unused_antennas(network)
        )
        network = as_planned(network)
        with run.ended_by_ctrl_c():
            plan = self.methods[method](network, settings, run)
        if plan.found and (faults := self.check(network, settings, plan)):
            raise UnsoundPlanError(f"{self.name} ({method}) made a plan that is not valid: {faults[0]}")
        run.report(objective=plan.objective, bound=plan.bound)
        return plan.model_copy(
            update={
                "planner": self.name,
                "method": method,
                "seconds": round(run.elapsed_s, 3),
                "seed": seed,
                "settings": settings.model_dump(mode="json", include=set(overrides)),
                "warnings": [*plan.warnings, *run.warnings, *notes],
                "history": run.history,
            }
        )

    def verify(self, network: Network, plan: P) -> list[str]:
        """Every rule that the plan breaks on this network; none if it is valid."""
        if not plan.found:
            return [f"there is no plan to verify: the status is {plan.status}"]
        faults = self.check(as_planned(network), self.settings(network, plan.settings), plan)
        return list(map(Labelled(network).within, faults))
