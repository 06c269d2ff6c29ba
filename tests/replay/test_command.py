import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from fairmesh.network import save_network
from fairmesh_lab.cli import main
from tests.replay.plans import deadlines_network, deadlines_plan, slots_network, slots_plan


@pytest.fixture
def run(tmp_path):
    def run(network, plan, *flags):
        save_network(network, tmp_path / "network.json")
        (tmp_path / "plan.json").write_text(plan if isinstance(plan, str) else json.dumps(plan))
        paths = [str(tmp_path / name) for name in ("network.json", "plan.json")]
        return CliRunner().invoke(main, ["replay", *paths, *flags], catch_exceptions=False)

    return run


def test_kept_promises_exit_with_0_and_show_the_delays(run):
    result = run(deadlines_network(), deadlines_plan())
    assert result.exit_code == 0
    assert "keeps every promise" in result.stdout
    assert ["call", "3", "1", "1", "12.50", "26.50", "30.00"] in map(str.split, result.stdout.splitlines())


def test_broken_promises_exit_with_1_and_are_named(run):
    result = run(slots_network(), slots_plan(objective=5))
    assert result.exit_code == 1
    assert "c gets 4 Mbit/s, not the promised 5" in result.stdout


def test_a_plan_for_another_network_exits_with_1(run):
    result = run(slots_network(), slots_plan(gateways=["elsewhere"]))
    assert (result.exit_code, "does not fit this network" in result.stdout) == (1, True)


def test_json_is_one_object(run):
    seen = json.loads(run(slots_network(), slots_plan(), "--json", "--frames", "7").stdout)
    assert (seen["format_version"], seen["held"], seen["frames"], seen["faults"]) == (1, True, 12, [])
    assert [router["id"] for router in seen["traffic"]] == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("plan", "complaint"),
    [
        ("{", "plan.json"),
        ([], "this is not a plan"),
        (slots_plan(planner="forest"), "a 'forest' plan has no schedule"),
        (slots_plan(status="infeasible"), "no schedule to replay"),
        (slots_plan(format_version=2), "this release reads 1"),
        (slots_plan(schedule=[["a"], "b"]), "schedule[1]"),
        (slots_plan(objective=float("nan")), "objective"),
        (slots_plan(settings={"slot": 6}), "settings.slot: no such setting (did you mean 'slots'?)"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_place(run, plan, complaint):
    result = run(slots_network(), plan)
    assert (result.exit_code, result.stdout) == (2, "")
    assert complaint in result.stderr


def test_replay_loads_none_of_the_planners_code():
    program = "import sys, fairmesh_lab.replay; print([name for name in sys.modules if '.planners' in name])"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "[]\n"
