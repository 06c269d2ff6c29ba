import math
import signal
from dataclasses import replace

import pytest
from pydantic import Field

from fairmesh import InputError, Network, Plan
from fairmesh.planners.common.planner import Planner, UnsoundPlanError
from fairmesh.planners.common.result import Settings, relative_gap
from fairmesh.planners.common.run import Run


class Limits(Settings):
    most: int = Field(default=3, ge=0)


def toy(method):
    def check(network, settings, plan):
        return ["too many"] if plan.objective > settings.most else []

    return Planner("forest", "How many?", Limits, Plan, {"auto": method}, check)


def take_the_most(network, settings, run):
    return Plan(status="optimal", objective=settings.most, bound=settings.most)


def network_with(**settings):
    return Network(nodes=[{"id": "a"}], properties={"forest": settings})


def test_a_keyword_overrides_the_file_and_is_remembered_for_verifying():
    planner, network = toy(take_the_most), network_with(most=5)
    assert planner.plan(network).objective == 5
    plan = planner.plan(network, most=8)
    assert (plan.objective, plan.settings) == (8, {"most": 8})
    assert planner.verify(network, plan) == []
    assert planner.verify(network, plan.model_copy(update={"settings": {}})) == ["too many"]


def test_a_misspelt_setting_is_named():
    with pytest.raises(InputError, match=r"properties.forest.mots: no such setting \(did you mean 'most'"):
        toy(take_the_most).plan(network_with(mots=5))


def test_a_plan_that_fails_its_verifier_is_never_returned():
    with pytest.raises(UnsoundPlanError, match="too many"):
        toy(lambda *_: Plan(status="feasible", objective=99)).plan(network_with())


def test_ctrl_c_ends_the_search_with_its_best_plan():
    def search(network, settings, run):
        phase = run.phase(0.5)
        assert not phase.expired
        signal.raise_signal(signal.SIGINT)
        assert run.expired
        assert phase.expired
        return Plan(status="feasible", objective=1)

    handler = signal.getsignal(signal.SIGINT)
    assert toy(search).plan(network_with(), time_limit_s=1000).objective == 1
    assert signal.getsignal(signal.SIGINT) is handler


def test_history_holds_each_change_once():
    heard = []
    run = Run(1000, on_progress=heard.append)
    run.report(objective=1, bound=math.inf)
    run.report(objective=1)
    run.phase(0.1).report(bound=4)
    assert [step[1:] for step in run.history] == [(1, None), (1, 4)]
    assert heard == run.history


def test_the_gap_is_relative_to_the_lower_figure():
    assert relative_gap(4, 5) == relative_gap(5, 4) == 0.25
    assert relative_gap(0, 0) == 0
    assert relative_gap(-1, 1) is None


def test_a_plan_names_the_fields_that_the_file_sets_and_the_planner_ignores():
    planner = replace(toy(take_the_most), ignores=("relay_site", "install_cost", "local_mbps"))
    nodes = [{"id": "a", "properties": {"relay_site": False, "install_cost": 1}}, {"id": "b"}]
    links = [{"source": "a", "target": "b", "properties": {"local_mbps": 0}}]
    assert planner.plan(Network(nodes=nodes, links=links)).warnings == [
        "forest ignores relay_site (set on 1 node), local_mbps (set on 1 link)"
    ]
    assert planner.plan(network_with()).warnings == []
