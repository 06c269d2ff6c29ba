"""`fairmesh design`, and what it writes."""

import json
import subprocess
import sys
from ipaddress import ip_interface

import pytest
from click.testing import CliRunner
from selenium.webdriver.common.by import By

import fairmesh
from fairmesh.cli import main
from fairmesh.design.configs import write_configs
from fairmesh_agent.config import load_config
from fairmesh_lab.lab.installation import InstalledLayout
from tests.browser import browser, console_errors  # noqa: F401
from tests.network.hills import ridge, sites

ROOFS = """\
name,x_m,y_m,mast_m
Town hall,5,500,
<b>School</b>,90,520,
Tower,1005,900,60
Farm,1005,500,
"""


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    (folder / "roofs.csv").write_text(ROOFS)
    outputs = {"output": "mesh.json", "report": "mesh.html", "configs": "configs", "schedules": "frames"}
    flags = [word for flag, name in outputs.items() for word in (f"--{flag}", folder / name)]
    inputs = [folder / "roofs.csv", "--gateway", "Town hall", "--terrain", ridge(folder / "ridge.tif", 25)]
    result = run("design", *inputs, "--time-limit", 10, *flags)
    assert result.exit_code == 0, result.output
    assert result.stdout.startswith("4 sites can be served")
    return folder


def test_the_forest_planner_serves_everyone_on_the_output(folder):
    plan = json.loads(run("plan", "forest", folder / "mesh.json", "--json", "--time-limit", 5).stdout)
    assert (plan["unreachable"], len(plan["parents"])) == ([], 3)
    assert plan["service_level"] >= 1


def test_schedules_follow_the_designs_routes_and_can_be_verified(folder):
    routes = fairmesh.load_network(folder / "mesh.json").properties["routes"]
    plans = list((folder / "frames").glob("*-plan.json"))
    assert plans
    for path in plans:
        assert run("verify", str(path).replace("-plan", ""), path).exit_code == 0
        plan = fairmesh.load_plan(path)
        assert plan.objective >= 1
        assert all(routes[router][1] == parent for router, parent in plan.parents.items())


def test_the_report_lists_every_roof_and_draws_every_link_from_the_side(folder, browser):  # noqa: F811
    browser.get((folder / "mesh.html").as_uri())
    cards = {
        card.find_element(By.TAG_NAME, "h2").text: card
        for card in browser.find_elements(By.CLASS_NAME, "card")
    }
    for name in ("Town hall", "<b>School</b>", "Tower", "Farm"):
        assert name in cards["What goes on each roof"].text
    assert "The line at Town hall" in cards["What one failure would cut off"].text
    assert len(browser.find_elements(By.CLASS_NAME, "profile")) == 3
    assert console_errors(browser) == []


def test_a_planners_report_draws_its_links_from_the_side_too(folder, tmp_path):
    inputs = [folder / "roofs.csv", "--gateway", "Town hall", "--terrain", folder / "ridge.tif"]
    result = run("plan", "forest", *inputs, "--method", "shortest", "--report", tmp_path / "forest.html")
    assert result.exit_code == 0, result.output
    assert (tmp_path / "forest.html").read_text().count('class="profile"') == 3


def test_the_lab_names_a_configuration_that_is_missing(folder, tmp_path):
    network = fairmesh.load_network(folder / "mesh.json")
    with pytest.raises(fairmesh.InputError, match=r"--configs: .*Town-hall.toml"):
        InstalledLayout(network, 1, True, tmp_path)


def test_a_design_that_falls_short_is_written_all_the_same(folder, tmp_path):
    result = run("design", folder / "roofs.csv", "--budget", 5, "--json", "-o", tmp_path / "mesh.json")
    assert (result.exit_code, json.loads(result.stdout)["holds"]) == (1, False)
    assert len(fairmesh.load_network(tmp_path / "mesh.json").nodes) == 4


def test_a_folder_that_cannot_be_made_is_refused_before_the_search(folder):
    result = run("design", folder / "roofs.csv", "--configs", folder / "no" / "where")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "there is no folder" in result.stderr


def test_any_names_give_distinct_valid_configurations_and_the_key_stays(tmp_path):
    names = ["a/b", "a b", "A-B", "../up", 'say "x"\n[gateway]', "ü" * 40, "ü" * 41, "🏠", " a b"]
    design = fairmesh.design_network(sites({name: (n, 0) for n, name in enumerate(names)}), time_limit_s=1)
    paths = write_configs(design, tmp_path)
    configs = [load_config(path) for path in paths.values()]
    assert {path.parent for path in paths.values()} == {tmp_path}
    assert len({path.name.casefold() for path in paths.values()}) == len(names)
    assert len({config.settings.node_id for config in configs}) == len(names)
    assert len(
        {ip_interface(prefix) for config in configs for prefix in config.settings.announce}
    ) == 2 * len(names)
    assert sum(config.gateway is not None for config in configs) == 1
    before = {path: path.read_text() for path in tmp_path.iterdir()}
    write_configs(design, tmp_path)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before


@pytest.mark.lab
def test_the_configurations_bring_every_router_online(tmp_path):
    places = {"hall": {"x_m": 0, "y_m": 0, "gateway": True}, "a": (80, 0), "b": (0, 80)}
    design = fairmesh.design_network(sites(places | {"c": (7000, 0), "d": (7000, 80)}), time_limit_s=2)
    assert design.relays
    write_configs(design, tmp_path / "configs")
    fairmesh.save_network(design.network, tmp_path / "mesh.json")
    flags = ["--configs", tmp_path / "configs", "--settle", "0", "--duration", "1", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "fairmesh_lab", "run", tmp_path / "mesh.json", *flags], capture_output=True
    )
    assert done.returncode == 0, done.stderr
    routers = json.loads(done.stdout)["routers"]
    assert {name: router["gateway"] for name, router in routers.items()} == dict.fromkeys(routers, "hall")
