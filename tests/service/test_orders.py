"""The exchange of reports and orders, over a network that loses, repeats and reorders."""

import asyncio
import random
import sqlite3
from contextlib import closing, suppress

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairmesh.errors import InputError
from fairmesh.service import store
from fairmesh.service.controller import ConflictError
from fairmesh.service.state_dir import DATABASE
from fairmesh_agent.control import broker, wire
from fairmesh_agent.control.messages import Instructions, Order
from fairmesh_agent.control.wire import RefusedError
from fairmesh_agent.tasks import cancel_firmly
from tests.service.parts import ROOT, TRIAL_S, forest

LEFT = forest("g1 g2", a="g1", b="g2", c="a")
RIGHT = forest("g1 g2", a="g1", b="g2", c="b")


def refusal(action, *arguments):
    with pytest.raises(RefusedError) as raised:
        action(*arguments)
    return raised.value.reason


def test_an_order_is_good_for_one_router_one_run_and_one_use(bench):
    bench.apply(LEFT)
    c = bench.routers["c"]
    order = c.talk_to(bench.controller)

    assert c.trial.in_force.parent == "a"
    assert refusal(c.take, order) == "replayed"
    assert refusal(bench.routers["a"].take, order) == "bad_mac"
    assert refusal(c.take, order[:-1] + b"b") == "bad_mac"
    c.reboot()
    for _ in range(2):
        c.report(b"")
    assert refusal(c.take, order) == "replayed"
    assert c.trial.in_force == Instructions()


def test_an_order_that_was_held_back_expires(bench):
    bench.apply(LEFT)
    c = bench.routers["c"]
    held = bench.controller.order_for(bench.controller.inventory.routers["c"])
    for _ in range(8):
        c.report(b"")

    assert refusal(c.take, held) == "replayed"


def test_only_an_answer_to_a_report_after_the_change_confirms(bench):
    trial = bench.routers["c"].trial
    asked, in_flight = trial.next_report(), trial.next_report()
    trial.take(Order(trial.session, asked, 1, 0, Instructions("b")), TRIAL_S, 0)
    trial.applied()

    trial.take(Order(trial.session, in_flight, 1, 0), TRIAL_S, 1)
    assert trial.phase == "trial"
    trial.take(Order(trial.session, trial.next_report(), 1, 0), TRIAL_S, 1)
    trial.review(attached=False, now=2)
    trial.review(attached=False, now=1e9)
    assert (trial.phase, trial.in_force.parent) == ("confirmed", "b")


def test_a_recorded_report_is_refused_also_by_a_restarted_controller(bench):
    inventory = bench.controller.inventory
    report = bench.routers["c"].report(inventory.challenge)
    inventory.take_report("c", report, 0)

    assert refusal(inventory.take_report, "c", report, 1) == "replayed"
    assert refusal(inventory.take_report, "a", report, 1) == "bad_mac"
    bench.restart()
    assert refusal(bench.controller.inventory.take_report, "c", report, 1) == "replayed"


@pytest.mark.parametrize(
    "change",
    [
        {"demand_mbps": float("nan")},
        {"demand_mbps": -1},
        {"interval_s": 0},
        {"role": "king"},
        {"reason": "x" * 301},
        {"neighbours": [{"node_id": "a", "loss": 2}]},
        {"neighbours": 7},
        {"prefixes": ["0.0.0.0/0"]},
        {"prefixes": ["a; reboot"]},
        {"addresses": ["10.1.1.1"]},
        {"metrics_target": "example.invalid:80"},
        {"progress": {"rollout": -1, "tag": 0, "phase": "trial"}},
    ],
    ids=str,
)
def test_a_malformed_report_is_counted_and_dropped(bench, change):
    inventory, c = bench.controller.inventory, bench.routers["c"]
    before = inventory.routers["c"]
    content = wire.unseal((c.key,), "report", c.report(inventory.challenge))[1]

    assert refusal(inventory.take_report, "c", wire.seal(c.key, "report", content | change), 0) == "malformed"
    assert inventory.refused["malformed"] == 1
    assert inventory.routers["c"] is before
    inventory.take_report("c", wire.seal(c.key, "report", content | {"of_a_later_release": 1}), 0)


_JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats()
    | st.text(max_size=4)
    | st.binary(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["parent", "pins", "radio", "via"]), inner)
    ),
)


@given(_JSON)
@settings(derandomize=True, deadline=None)
def test_any_content_is_instructions_or_refused(content):
    try:
        built = wire.build(Instructions, content)
    except RefusedError:
        return
    assert wire.build(Instructions, msgpack.unpackb(msgpack.packb(built, default=wire.as_map))) == built


def test_silence_makes_a_router_stale_and_a_will_only_hastens_it(bench):
    inventory, c = bench.controller.inventory, bench.routers["c"]

    def will(connection):
        return wire.seal(c.key, "will", {"session": c.trial.session, "connection": connection})

    inventory.take_will("c", will(7), 0)
    inventory.take_will("a", will(0), 0)
    assert len(inventory.live(30)) == 5
    inventory.take_will("c", will(0), 0)
    assert inventory.live(30).keys() == {"g1", "g2", "a", "b"}
    assert not inventory.live(36)


@pytest.mark.parametrize("seed", range(12))
def test_routers_come_to_the_last_plan_through_any_mishaps(bench, seed):
    rng, in_flight, planned = random.Random(seed), [], {None}
    for _ in range(150):
        router, roll = rng.choice(list(bench.routers.values())), rng.random()
        bench.clock.now += rng.random()
        if roll < 0.03:
            bench.apply(plan := rng.choice([LEFT, RIGHT]))
            planned.add(plan["parents"]["c"])
        elif roll < 0.05:
            bench.restart()
            bench.talk()
        elif roll < 0.08:
            router.reboot()
        elif roll < 0.5:
            in_flight.append((router, "report", router.report(bench.controller.inventory.challenge)))
        elif in_flight:
            router, kind, payload = rng.choice(in_flight[-6:])
            try:
                if kind == "order":
                    router.take(payload, bench.clock.now)
                elif order := bench.controller.order_for(
                    bench.controller.inventory.take_report(router.name, payload, bench.clock.now)
                ):
                    in_flight.append((router, "order", order))
            except RefusedError:
                pass
        router.trial.review(attached=True, now=bench.clock.now)
        assert bench.routers["c"].trial.in_force.parent in planned

    bench.apply(RIGHT)
    bench.talk(rounds=4)
    assert {name: r.trial.in_force.parent for name, r in bench.routers.items() if name in "abc"} == RIGHT[
        "parents"
    ]
    assert set(bench.controller.campaign.states(bench.clock.now).values()) == {"confirmed"}


def test_rollback_steps_back_to_no_plan(bench):
    controller, c = bench.controller, bench.routers["c"]
    bench.apply(LEFT)
    bench.apply(RIGHT)
    for parent in ("a", None):
        controller.begin(controller.propose_rollback())
        bench.talk(rounds=3)
        assert c.trial.in_force.parent == parent
    with pytest.raises(ConflictError, match="nothing to roll back"):
        controller.propose_rollback()


def test_what_was_shown_against_an_older_rollout_does_not_begin(bench):
    bench.apply(LEFT)
    proposal = bench.controller.propose_rollback()
    bench.apply(RIGHT)

    with pytest.raises(ConflictError, match="roll-out 2 began meanwhile"):
        bench.controller.begin(proposal)


def test_a_new_database_is_not_fooled_by_the_numbers_of_the_old(bench, tmp_path_factory):
    bench.apply(LEFT)
    bench.talk(rounds=3)
    bench.restart(tmp_path_factory.mktemp("new"))
    bench.talk()
    assert bench.routers["c"].trial.in_force.parent == "a"

    bench.apply(RIGHT)
    bench.talk(rounds=3)
    assert bench.routers["c"].trial.in_force.parent == "b"


def test_a_database_of_schema_1_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / DATABASE)) as db:
        db.executescript((ROOT / "tests/service/schema-1.sql").read_text())

    with closing(store.Store(tmp_path)) as opened:
        rollout = opened.rollout()
        assert (rollout.number, rollout.previous, rollout.plans) == (2, 1, {"deadlines": 2})
        assert rollout.assignments["c"].instructions.pins[0].flow.sources == ("10.99.0.3/32",)
        assert rollout.assignments["c"].instructions.rates[0].rate_mbps == 2
        assert opened.rollout(1).assignments["c"].needs_gateway == "g1"
        assert opened.plan(1)["parents"] == LEFT["parents"]
        assert opened.acknowledgements(2)["c"] == "confirmed"


def test_a_newer_or_damaged_database_is_refused_and_left_alone(tmp_path):
    path = tmp_path / DATABASE
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="has schema 99"):
        store.Store(tmp_path)

    path.write_text("no database" * 20)
    with pytest.raises(InputError, match="not a database"):
        store.Store(tmp_path)
    assert path.read_text() == "no database" * 20


def test_one_controller_to_a_state_folder(bench, tmp_path):
    with pytest.raises(InputError, match="another controller"):
        store.Store(tmp_path)


def test_a_cancellation_survives_a_library_that_swallows_it():
    class Swallowing:
        async def publish(self, *_, **__):
            with suppress(asyncio.CancelledError):
                await asyncio.Event().wait()

    async def cancelled(job, cancel):
        task = asyncio.create_task(job)
        await asyncio.sleep(0)
        cancel(task)
        await asyncio.wait([task], timeout=30)
        return task.cancelled()

    async def swallow_once():
        await Swallowing().publish()
        await asyncio.Event().wait()

    assert asyncio.run(cancelled(broker.publish(Swallowing(), "topic", b""), asyncio.Task.cancel))
    assert asyncio.run(cancelled(swallow_once(), cancel_firmly))
