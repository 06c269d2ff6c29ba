"""A channel plan reaches all routers or none."""

from dataclasses import replace

import pytest

from fairmesh.errors import InputError
from fairmesh_agent.control.messages import Radio, Tuning
from tests.service.parts import TRIAL_S, forest

TUNED = (Tuning("radio0", 40),)


@pytest.fixture
def plan(bench):
    for router in bench.routers.values():
        router.base = replace(router.base, can_retune=True)
    bench.talk()
    channels = {name: {"radio0": 40} for name in bench.routers}
    return {"planner": "channels", "status": "feasible", "channels": channels}


def phases(bench):
    return {router.trial.phase for router in bench.routers.values()}


def test_channels_are_confirmed_once_all_are_heard_on_them_and_stay_under_a_forest(bench, plan):
    bench.apply(plan)
    bench.talk(2)
    assert phases(bench) == {"trial"}
    bench.talk(2)
    assert phases(bench) == {"confirmed"}

    bench.apply(forest("g1 g2", a="g1", b="g2", c="b"))
    bench.restart()
    bench.talk(3)
    trial = bench.routers["c"].trial
    assert (trial.phase, trial.in_force.parent, trial.in_force.radio.channels) == ("confirmed", "b", TUNED)
    assert trial.radio_at_exit == Radio(channels=TUNED)
    assert bench.controller.rollout.plans.keys() == {"channels", "forest"}


@pytest.mark.parametrize("reports_on_trial", [0, 1])
def test_if_one_router_is_lost_all_go_back_and_none_tries_again(bench, plan, reports_on_trial):
    bench.apply(plan)
    bench.talk()
    lost = bench.routers.pop("c")
    for _ in range(reports_on_trial):
        lost.talk_to(bench.controller)
    bench.talk(4)
    assert phases(bench) == {"trial"}

    bench.routers["c"] = lost
    for router in bench.routers.values():
        router.trial.review(attached=True, now=TRIAL_S)
    bench.talk(2)
    assert set(bench.controller.campaign.states(0).values()) == {"failed"}
    bench.controller.campaign.save()
    bench.restart()
    bench.talk(3)
    assert {router.trial.in_force.radio for router in bench.routers.values()} == {Radio()}


def test_a_router_waits_before_it_retunes_and_bears_being_detached(bench, plan):
    bench.apply(plan)
    bench.talk()
    trial = bench.routers["c"].trial
    assert (trial.may_set_radio(1), trial.may_set_radio(5)) == (False, True)
    for now in (5, 30):
        trial.review(attached=False, now=now)
    assert (trial.phase, trial.radio_at_exit) == ("trial", Radio())


def test_a_router_without_a_hook_or_a_named_channel_stops_the_plan(bench, plan):
    with pytest.raises(InputError, match="those of a must be numbers"):
        bench.propose(plan | {"channels": {"a": {"radio0": "upper"}}})
    bench.routers["c"].base = replace(bench.routers["c"].base, can_retune=False)
    bench.talk()
    with pytest.raises(InputError, match="c cannot change channels"):
        bench.propose(plan)
