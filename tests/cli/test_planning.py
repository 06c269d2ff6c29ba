"""What all planners' commands share, tried on `forest`."""

import contextlib
import json
import os
import pty
import re
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

import fairmesh
from fairmesh.cli import main
from fairmesh.network.model import PLANNER_NAMES
from fairmesh.planners.common.planner import Planner
from tests.data import CASES, ROOT

VILLAGE = ROOT / "examples" / "village.json"
TABLES = [ROOT / "examples" / f"village-{name}.csv" for name in ("nodes", "links")]


def run(*arguments, **options):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)


def plan_quickly(*arguments, network=VILLAGE, **options):
    return run("plan", "forest", network, "--method", "shortest", *arguments, **options)


def test_one_run_prints_a_summary_and_writes_every_file(tmp_path):
    plan, page, sheet = (tmp_path / name for name in ("plan.json", "page.html", "tables.csv"))
    result = plan_quickly("--output", plan, "--report", page, "--csv", sheet)
    assert result.exit_code == 0
    for text in (result.stdout, page.read_text(), sheet.read_text()):
        assert "church" in text
    assert fairmesh.load_plan(plan).parents["orchard"] == "library"
    assert run("verify", VILLAGE, plan).exit_code == 0
    assert sorted(tmp_path.iterdir()) == sorted((plan, page, sheet))


def test_json_is_alone_on_standard_output_even_when_the_network_is_imported():
    result = plan_quickly("--links", TABLES[1], "--json", network=TABLES[0])
    assert json.loads(result.stdout)["objective"] == json.loads(plan_quickly("--json").stdout)["objective"]
    assert "read 16 nodes and 25 links" in result.stderr


def test_a_flag_overrides_the_file_and_no_plan_is_exit_1():
    network = json.loads(VILLAGE.read_text())
    network["properties"]["forest"] = {"objective": "flow", "fairness": 0, "max_hops": 9}
    lifted = plan_quickly("--json", "--max-hops", "none", network="-", input=json.dumps(network))
    assert json.loads(lifted.stdout)["settings"] == {"max_hops": None}
    starved = plan_quickly(
        "--json",
        "--demand-mbps",
        500,
        "--objective",
        "flow",
        "--gateway",
        "a",
        network="-",
        input="from,to,rate\na,b,1",
    )
    assert (starved.exit_code, json.loads(starved.stdout)["objective"]) == (1, None)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--budget", "-1"], "--budget"),
        (["--budget", "nan"], "budget"),
        (["--buget", "1"], "--budget"),
        (["--time-limit", "nan"], "time limit"),
        (["--uplink-mbps", "inf"], "--uplink-mbps"),
        (["--gateway", "scool\x1b[2J"], r"'scool\x1b[2J'"),
    ],
)
def test_a_bad_flag_is_named_with_exit_2(arguments, complaint):
    result = plan_quickly(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert complaint in result.stderr


def test_an_error_cannot_steer_the_terminal():
    result = run("import", "-", input="id,demand\x1b,gateway\na,much,yes")
    assert r"line 2: demand\x1b: expected a number" in result.stderr


def test_bad_outputs_are_refused_before_the_search(tmp_path, monkeypatch):
    monkeypatch.setattr(Planner, "plan", lambda *_, **__: pytest.fail("the search began"))
    mine = tmp_path / "mine.json"
    mine.write_bytes(VILLAGE.read_bytes())
    for arguments, complaint in [
        (["--report", tmp_path / "absent" / "page.html"], "there is no folder"),
        (["--output", tmp_path], "it is a folder"),
        (["--output", mine], "is read by this command"),
        (["--output", tmp_path / "both", "--report", tmp_path / "both"], "also given to --output"),
    ]:
        result = plan_quickly(*arguments, network=mine)
        assert result.exit_code == 2
        assert complaint in result.stderr
    assert mine.read_bytes() == VILLAGE.read_bytes()


def test_verify_needs_only_the_contract_and_names_what_is_wrong(tmp_path):
    plan = json.loads(plan_quickly("--json").stdout)
    for key in ("format_version", "seed", "settings", "reason", "warnings", "history", "method", "seconds"):
        del plan[key]
    assert run("verify", VILLAGE, "-", input=json.dumps(plan)).exit_code == 0

    plan["parents"]["school"] = "boathouse"
    result = run("verify", VILLAGE, "-", "--json", input=json.dumps(plan))
    assert result.exit_code == 1
    assert "boathouse" in json.loads(result.stdout)["faults"][0]
    assert "this is not a plan" in run("verify", VILLAGE, VILLAGE).stderr


def test_import_writes_the_network_to_standard_output():
    result = run("import", *TABLES)
    assert json.loads(result.stdout)["links"] == json.loads(VILLAGE.read_text())["links"]
    assert "wrote 16 routers, 25 links and 2 gateways" in result.stderr


@pytest.mark.parametrize("planner", PLANNER_NAMES)
def test_every_planner_has_help_and_a_generator(planner):
    flags = [
        flag
        for param in main.get_command(None, "plan").get_command(None, planner).params
        for flag in param.opts
    ]
    assert len(flags) == len(set(flags))
    assert "--time-limit" in run("plan", planner, "--help").stdout
    network = fairmesh.Network.model_validate_json(
        run("generate", "--for", planner, "--routers", 16, "--gateways", 2).stdout
    )
    assert (len(network.nodes), len(network.gateways)) == (16, 2)


def test_a_terminal_shows_progress_and_ctrl_c_keeps_the_best_plan(tmp_path):
    screen, terminal = pty.openpty()
    hard_case = CASES / "forest-random100.json"
    command = [sys.executable, "-m", "fairmesh", "plan", "forest", hard_case, "--time-limit", "250"]
    with subprocess.Popen(
        [*command, "--output", tmp_path / "plan.json"], stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(terminal)
        shown = b""
        while not re.search(rb"gap [\d.]+%", shown):
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        # A terminal that nobody reads would block the command. Reading fails once it has left.
        with contextlib.suppress(OSError):
            while os.read(screen, 4096):
                pass
    os.close(screen)
    plan = fairmesh.load_plan(tmp_path / "plan.json")
    assert (process.returncode, plan.status) == (0, "feasible")
    assert plan.seconds < 125
