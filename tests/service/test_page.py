import json
import threading
from contextlib import contextmanager
from dataclasses import replace

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from pabtool.service.process import serving
from pabtool.simulation.scenarios import load_scenario
from pabtool.store.writer import RunWriter
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from pabtool.tracking.runs import create_run
from tests.query.sample import (
    MARKUP,
    every_state,
    make_snapshot,
    own_links,
    with_traits,
    write_estimates,
    write_run,
)
from tests.service.browser import chromium


class Page:
    def __init__(self, driver):
        self.driver = driver

    def all(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def wait(self, condition):
        return WebDriverWait(self.driver, 60, 0.05).until(lambda _: condition())

    def one(self, selector):
        return self.wait(lambda: [e for e in self.all(selector) if e.is_displayed()])[0]

    def says(self, selector, text):
        return self.wait(lambda: text in self.one(selector).text)


@pytest.fixture(scope="module")
def driver():
    with chromium() as driver:
        yield driver


@pytest.fixture
def page(driver):
    driver.get("about:blank")
    driver.set_window_size(1280, 900)
    driver.get_log("browser")
    return Page(driver)


@contextmanager
def tracking(folder, topology):
    """The real loop and estimator on a simulated network, for as long as the block lasts."""
    plan = Plan()
    network = load_scenario("paper", topology).network(plan.settings, 0, 0)
    with create_run(folder, plan, topology, command="track") as writer:
        tracker = Tracker(network, plan, writer)

        def work():
            while not tracker.stop.wait(0.03):
                tracker.step()

        thread = threading.Thread(target=work)
        thread.start()
        try:
            yield
        finally:
            tracker.stop.set()
            thread.join()


def test_follows_a_run_and_clicks_through(page, tmp_path):
    with tracking(tmp_path, own_links([MARKUP, "b", "c", "d"])), serving(tmp_path, ":0") as url:
        page.driver.get(url)
        before = page.one("#map").text
        page.wait(lambda: page.one("#map").text != before)

        cell = page.all("#map .cell")[0]
        assert json.loads(cell.get_attribute("data-path")) == [MARKUP, "b"]
        cell.click()
        page.says("#path h2", f"{MARKUP} → b")
        points = page.one("#chart .band").get_attribute("points")
        page.wait(lambda: page.one("#chart .band").get_attribute("points") != points)

        cell.send_keys(Keys.ARROW_DOWN, Keys.ARROW_RIGHT, Keys.ENTER)
        page.says("#path h2", "c → d")
        page.says("#links", "limits")
        assert MARKUP in page.one("#nodes").text
        assert (page.all("main img"), page.driver.title) == ([], "pabtool")
        assert [entry for entry in page.driver.get_log("browser") if "503" not in str(entry)] == []
    page.says("#alert", "Connection lost")


def test_token_states_and_a_narrow_window(page, tmp_path):
    with serving(write_run(tmp_path, every_state(running=False)), ":0", "secret") as url:
        page.driver.get(url)
        page.one("#token").send_keys("secre", Keys.ENTER)
        page.says("#alert", "refused that token")
        page.one("#token").send_keys("t", Keys.ENTER)
        page.says("#state", "finished")
        page.says("#nodes .down", "d down: refused")

        states = ("ok", "at_least", "stale", "unreachable", "unmeasured")
        cells = [page.one(f"#map .{state}") for state in states]
        assert [cell.text for cell in cells] == ["20", "≥100", "40", "", ""]
        assert len({cell.value_of_css_property("background-image") for cell in cells}) == 5

        page.one("#links .link").click()
        assert len(page.all("#map .faded")) == 11

        hosts = [f"node{i}" for i in range(100)]
        make_snapshot(own_links(hosts), {"up node7": 10}, running=False).save(tmp_path)
        page.driver.set_window_size(400, 800)
        page.says("#links", "limits 99 of 99 paths")
        overflow = "const e = document.documentElement; return e.scrollWidth - e.clientWidth"
        assert page.driver.execute_script(overflow) == 0
        assert page.all("#map .cell:last-child")[0].size["width"] >= 9

        page.one("#from").send_keys("node7")
        page.wait(lambda: len(page.all("#map tbody tr")) == 11)
        page.all("#map .cell")[-1].click()
        page.one("#map [data-path]").click()
        page.says("#path h2", "node7 → node75")
        page.one("#everything").click()
        page.says("#map", "node0 to node24")


def test_traits_limiters_changes_and_the_range(page, tmp_path):
    snapshot = with_traits(make_snapshot(own_links("ab"), {"a-b": 50}), unseen={"ba": True})
    with RunWriter.create(tmp_path, snapshot.topology, {}) as writer:
        for seq in (-7200, -60, -10):
            write_estimates(writer, snapshot, seq)
        data = json.dumps({"link": "a-b", "paths": [{"src": "a", "dst": "b"}]})
        event = {"repeat": 0, "kind": "rate_change", "reason": MARKUP, "data": data}
        writer.write("events", event | {"time": snapshot.progress.time - 5000})
        writer.save_snapshot(replace(snapshot, notes=("The disk is full.",)))
    with serving(tmp_path, ":0") as url:
        page.driver.get(f"{url}#src=a&dst=b&range=1h")
        page.says("#notes", "The disk is full.")
        page.says("#path", "rtt 20.4 ms · jitter 0.31 ms · loss 1%")
        page.says("#path", "held for 8 MB, about 1.3 s")
        page.says("#events", "No change")
        assert [cell.text for cell in page.all("#map .cell")] == ["50M", "?"]
        Select(page.one("#range")).select_by_value("24h")
        page.says("#events", MARKUP)
        assert (len(page.all("#chart .change")), page.all("main img")) == (1, [])
        assert page.driver.get_log("browser") == []
