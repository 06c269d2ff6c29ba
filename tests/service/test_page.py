"""The controller's page, in Chromium."""

import json

import pytest
from selenium.webdriver.common.by import By

from fairmesh_lab.lab.waiting import wait_for
from tests.browser import browser, console_errors  # noqa: F401
from tests.service.parts import forest
from tests.service.site import MARKUP, report

DESKTOP, PHONE = 1280, 360


class Page:
    def __init__(self, driver, site):
        self.driver, self._site = driver, site

    def open(self, width):
        screen = {"width": width, "height": 740, "deviceScaleFactor": 1, "mobile": width == PHONE}
        screen |= {"screenWidth": width, "screenHeight": 740}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.driver.get(self._site.client.url)
        wait_for(lambda: self.count(".nodes > g") == 5, "the map")

    def __getitem__(self, id_):
        return self.driver.find_element(By.ID, id_)

    def count(self, selector):
        return len(self.driver.find_elements(By.CSS_SELECTOR, selector))

    def wait_for_text(self, id_, text):
        script = "const e = document.getElementById(arguments[0]); return e.offsetParent ? e.innerText : ''"
        wait_for(lambda: text in self.driver.execute_script(script, id_), f"{text!r} in {id_}", timeout_s=120)

    def press(self, id_):
        wait_for(lambda: self[id_].is_displayed() and self[id_].is_enabled(), id_)
        self[id_].click()

    def unlock(self):
        self["token"].clear()
        self["token"].send_keys((self._site.folder / "token").read_text())
        wait_for(lambda: self["planner"].is_displayed() and self["planner"].is_enabled(), "the controls")

    def overflows(self):
        return self.driver.execute_script(
            "return [...document.querySelectorAll('html, .card, .scroll')]"
            ".filter(e => e.scrollWidth > Math.min(e.clientWidth, screen.width) + 1)"
            ".map(e => e.id || e.className)"
        )


@pytest.fixture
def page(browser, site):  # noqa: F811
    yield Page(browser, site)
    browser.execute_script("sessionStorage.clear()")
    assert [error for error in console_errors(browser) if "status of 4" not in error] == []
    if (site.client.get("status")["rollout"] or {}).get("plans"):
        site.client.post("rollback", {"all": True})


def test_it_shows_the_map_a_router_the_gap_and_the_rollout(site, page):
    page.open(DESKTOP)
    page.wait_for_text("figures", "Gap to the bound\n25%")

    page.driver.find_element(By.CSS_SELECTOR, '.nodes > g[data-id="c"]').click()
    page.wait_for_text("router", MARKUP)
    assert not page.count("img")

    site.client.post("apply", {"plan": forest("g1 g2", a="g1", b="g2", c="b")})
    for answered in (True, True, False):
        report(site, "c", answered=answered)
    page.wait_for_text("rollout", "1 confirmed")
    page.wait_for_text("rollout", "4 pending")
    page.wait_for_text("router", "Planned way up\tb")

    fetched = page.driver.execute_script("return performance.getEntriesByType('resource').map(e => e.name)")
    assert {url.startswith(site.client.url) for url in fetched} == {True}


def test_on_a_phone_an_operator_plans_sees_the_difference_applies_and_rolls_back(site, page):
    page.open(PHONE)
    assert not page["planner"].is_displayed()
    page["token"].send_keys("a-guess\n")
    page.wait_for_text("steer-note", "the token is missing or wrong")
    page.unlock()
    before = site.client.get("status")["rollout"]

    page["time-limit"].clear()
    page["time-limit"].send_keys("2\n")
    page.wait_for_text("proposal", "changes 2 routers, and holds 3 others")
    page.wait_for_text("changes", "c\tway up\ta\tb")
    ends = page.driver.execute_script(
        "const at = (p) => [...document.querySelectorAll('.nodes > g')].find((node) => {"
        "  const {e, f} = node.transform.baseVal[0].matrix;"
        "  return Math.hypot(e - p.x, f - p.y) < 1 }).dataset.id;"
        "return [...document.querySelectorAll('.difference :is(.dropped, .added)')].map((line) =>"
        "  [line.classList[0], at(line.getPointAtLength(0)), at(line.getPointAtLength(1e6))])"
    )
    assert ends == [["dropped", "a", "g1"], ["dropped", "c", "a"], ["added", "a", "c"], ["added", "c", "b"]]
    assert page.overflows() == []
    assert site.client.get("status")["rollout"] == before

    page.press("confirm")
    page.wait_for_text("steer-note", "has begun")
    report(site, "c", answered=True)
    assert site.routers["c"].trial.in_force.parent == "b"
    assert not page.count(".difference")

    page.driver.refresh()
    page.press("rollback")
    page.wait_for_text("changes", "its own choice")
    page.press("confirm")
    page.wait_for_text("rollout-title", "no plan")
    report(site, "c", answered=True)
    assert site.routers["c"].trial.in_force.parent is None

    page.press("lock")
    assert page.driver.execute_script("return sessionStorage.length") == 0


def test_a_plan_from_a_file_is_not_applied_over_a_rollout_that_began_meanwhile(site, page, tmp_path):
    page.open(DESKTOP)
    page.unlock()
    for text, shown in (("{", "is not JSON"), ("{}", "this is not a plan")):
        (tmp_path / "bad.json").write_text(text)
        page["plan-file"].send_keys(str(tmp_path / "bad.json"))
        page.wait_for_text("steer-note", shown)

    (tmp_path / "mine.json").write_text(json.dumps(forest("g1 g2", a="g1", b="g2", c="b")))
    page["plan-file"].send_keys(str(tmp_path / "mine.json"))
    page.wait_for_text("proposal", "mine.json changes 1 router")
    theirs = site.client.post("apply", {"plan": forest("g1 g2", a="g1", b="g2", c="a")})["rollout"]
    page.press("confirm")

    page.wait_for_text("steer-note", "began meanwhile")
    assert site.client.get("status")["rollout"]["number"] == theirs


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_it_shows_mesh_routes_and_the_connections_of_each_gateway(site, page, width):
    page.open(width)
    page.driver.execute_script("location.hash = 'router=c'")

    page.wait_for_text("figures", "Mesh routes\nall pairs\nConnections\n17")
    page.wait_for_text("gateways", "g2\t2\t11\t7 Mbit/s\nof 100\n6 tunnelled")
    page.wait_for_text("router", "Mesh routes\t8, to 4 routers")
    page.wait_for_text("router", "g2\t75%\t7\t6 Mbit/s")
    assert page.count("#map .links [stroke-dasharray]") == 1
    assert page.overflows() == []


def test_it_shows_the_last_day(site, page):
    site.client.post("apply", {"plan": forest("g1 g2", a="g1", b="g2", c="a")})
    wait_for(lambda: "Roll-out" in str(site.client.get("history")["events"]), "the event")
    page.open(PHONE)

    page.wait_for_text("levels", "The lowest was 2")
    page.wait_for_text("events", "began: forest plan")
    page.wait_for_text("gateways", "g1\t3")
    page.wait_for_text("traffic", "g2")
    assert (page.count("#levels .level"), page.count("#traffic .band")) == (1, 2)
    assert page.overflows() == []
