import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from fairmesh import Network
from fairmesh.report.html import render_html
from fairmesh.report.view import View
from tests.browser import browser, console_errors  # noqa: F401
from tests.report.samples import HOSTILE, everything_named


@pytest.fixture
def open_page(browser, tmp_path):  # noqa: F811
    def open_(*content):
        path = tmp_path / "report.html"
        path.write_text(render_html(*content), encoding="utf-8")
        browser.get(path.as_uri())
        return browser

    yield open_
    assert console_errors(browser) == []


def find(page, selector):
    return page.find_element(By.CSS_SELECTOR, selector)


def symbol_of(page, name):
    page_script = """return [...document.querySelectorAll('.drawing:not([hidden]) .nodes > g')]
        .find(node => (node.dataset.details ?? node.textContent).startsWith(arguments[0])).lastChild"""
    return page.execute_script(page_script, name)


def test_names_stay_text_and_nothing_is_fetched(open_page):
    page = open_page(*everything_named(HOSTILE))
    assert find(page, "h1").text.startswith('=1+1;@x</title></script><img src=x onerror="document.title=0">')
    assert not page.find_elements(By.TAG_NAME, "img")
    assert len(page.find_elements(By.TAG_NAME, "script")) == 1
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0


def test_the_page_shows_the_gap_and_every_section(open_page):
    text = find(open_page(*everything_named("hall")), "main").text
    for shown in ("2.5, a gap of 25%", "bottleneck", "12 of 10", "proved bound", "slot", "-1.5"):
        assert shown in text


def test_pointing_at_a_router_shows_its_details(open_page):
    page = open_page(*everything_named("hall"))
    ActionChains(page, duration=0).move_to_element(symbol_of(page, "mill")).perform()
    assert find(page, "#tooltip").text == "mill\nrouter, demand 9 Mbit/s\ntwo hops"


def test_the_map_zooms_about_the_pointer_and_pans(open_page):
    page = open_page(*everything_named("hall"))
    mill, barn = symbol_of(page, "mill"), symbol_of(page, "barn")

    def centre(symbol):
        return symbol.rect["x"] + symbol.rect["width"] / 2

    def metres_apart():
        metres_per_pixel = (
            float(find(page, ".scale").text.split()[0]) / find(page, ".scale path").rect["width"]
        )
        return (centre(mill) - centre(barn)) * metres_per_pixel

    mill_x, apart = centre(mill), centre(mill) - centre(barn)
    assert metres_apart() == pytest.approx(400, rel=0.03)
    ActionChains(page, duration=0).scroll_from_origin(ScrollOrigin.from_element(mill), 0, -240).perform()
    WebDriverWait(page, 30).until(lambda _: centre(mill) - centre(barn) == pytest.approx(2 * apart, rel=0.01))
    assert centre(mill) == pytest.approx(mill_x, abs=2)
    assert metres_apart() == pytest.approx(400, rel=0.03)

    ActionChains(page, duration=0).drag_and_drop_by_offset(mill, 60, 0).perform()
    assert centre(mill) == pytest.approx(mill_x + 60, abs=2)
    find(page, "[data-zoom='0']").click()
    assert centre(mill) == pytest.approx(mill_x, abs=0.5)


def test_a_mesh_of_crowded_roofs_is_drawn_by_links_and_can_be_searched(open_page):
    nodes = [{"id": f"r{n}", "properties": {"x_m": 5000 * (n // 10), "y_m": 5 * n}} for n in range(20)]
    network = Network(nodes=nodes, links=[{"source": f"r{n}", "target": f"r{n + 1}"} for n in range(19)])
    page = open_page(network, View("Two roofs", "service level"))
    assert find(page, "[aria-pressed=true]").text == "By links"
    find(page, "input").send_keys("R12")
    find(page, "[aria-pressed=false]").click()
    assert find(page, ".drawing:not([hidden]) .scale").is_displayed()
    assert find(page, ".drawing:not([hidden]) .found").get_attribute("data-details").startswith("r12\n")
