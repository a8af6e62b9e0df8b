"""The console of real universes, in Chromium: `make browser`. It leaves pictures in build/."""

import re
import subprocess
import threading
import time
from pathlib import Path

import pytest

from tests.browser.chromium import chromium
from tests.support.certificates import issued, now, written
from tests.support.universe import TRUESPAN, LocalUniverse, eventually, http_get
from truespan.client.connection import Connection, database_path
from truespan.client.database import Client
from truespan.client.universe import UniverseClient
from truespan.security.authority import new_authority
from truespan.security.channel import Access
from truespan.security.roles import Role
from truespan.server.universe_protocol import Move, Row
from truespan.spec.policy import Policy

PICTURES = Path(__file__).parents[2] / "build/screenshots"
MARKUP = "<img src=x onerror=alert(1)><b id=planted>"
READ_WRITE = {"read_write": {}}


class Page:
    def __init__(self, browser, address):
        self.browser = browser
        browser.get("about:blank")
        browser.get_log("browser")
        browser.get(address)

    def text(self, id):
        return self.browser.execute_script(f"return document.getElementById('{id}').innerText")

    def shows(self, id, pattern):
        try:
            return eventually(lambda: re.search(pattern, self.text(id)), pattern, 30)
        except TimeoutError:
            pytest.fail(f"{id} does not show {pattern!r}, but:\n{self.text(id)}")

    def count(self, selector):
        return len(self.browser.find_elements("css selector", selector))

    def picture(self, name):
        PICTURES.mkdir(parents=True, exist_ok=True)
        self.browser.save_screenshot(str(PICTURES / f"{name}.png"))


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    with LocalUniverse(tmp_path_factory.mktemp("watched")) as running:
        yield running


@pytest.fixture(scope="module")
def shop(watched):
    with Connection(watched.endpoints) as connection:
        client = Client(connection, database_path("shop"))
        table = "CREATE TABLE Items (Name STRING(MAX), Note STRING(MAX)) PRIMARY KEY (Name)"
        client.create_database("CREATE DATABASE shop", [table])
        yield client


@pytest.fixture
def page(browser, watched):
    watched.wait_until_whole()
    return Page(browser, re.search(r"Console +(\S+)", watched.output())[1])


def run_in(client, transaction, sql):
    return list(client.execute(sql, {"id": transaction}).rows)


def commit(client, sql):
    run_in(client, transaction := client.begin(READ_WRITE), sql)
    client.commit(transaction)


def test_it_shows_a_healthy_universe_and_needs_nothing_from_elsewhere(page, watched):
    page.shows("verdict", r"Ready\s*3 of 3 servers live · (\d+) of \1 groups led")
    status = watched.status()
    page.shows("zones", rf"{status['time']['primary']}\s+live\s*time primary")
    page.shows("groups", rf"0 \(root\)\s+{status['groups'][0]['leader']}\s+zone-a-0")
    for name in watched.servers:
        page.shows("time", rf"{name} \d[.\d]* ms")
    assert page.count("#time path") == 3 and page.count("#time .reign")
    fetched = page.browser.execute_script("return performance.getEntriesByType('resource')")
    assert fetched and all(each["name"].startswith(page.browser.current_url) for each in fetched)
    assert page.browser.get_log("browser") == []
    page.picture("healthy")


def test_a_slow_query_and_a_conflict_are_shown_and_their_names_stay_text(page, shop):
    commit(shop, f"INSERT Items (Name) VALUES ('{MARKUP}')")
    update = f"UPDATE Items SET Note = 'sold' WHERE Name = '{MARKUP}'"
    older, younger = shop.begin(READ_WRITE), shop.begin(READ_WRITE)
    run_in(shop, older, f"SELECT Note FROM Items WHERE Name = '{MARKUP}' FOR UPDATE")
    waiting = threading.Thread(target=run_in, args=(shop, younger, update))
    waiting.start()
    time.sleep(2)
    shop.commit(older)
    waiting.join()
    shop.commit(younger)

    page.shows("queries", rf"Longest\s+{re.escape(update)}\s+shop\s+1\s+0\s+[.\d]+ s")
    page.shows("conflicts", rf"Items \[{re.escape(MARKUP)}\]\s+shop\s+1\s+0\s+[.\d]+ s")
    page.shows("commits", r"Locks [.\d]+ ms\s+Paxos [.\d]+ ms\s+Commit wait [.\d]+ ms\s+of \d+")
    assert page.count("#commits .phase-1") > 1
    assert page.count("img, #planted") == 0 and page.browser.get_log("browser") == []
    page.picture("busy")


def test_it_shows_where_directories_live_and_what_is_moving(page, watched, shop):
    rows = "SELECT FORMAT('m%d', n), REPEAT('x', 9999) FROM UNNEST(GENERATE_ARRAY(1, 200)) n"
    commit(shop, f"INSERT Items (Name, Note) {rows}")
    admin = UniverseClient(watched.endpoints[0], 30)
    home = admin.locate(Row("shop", "Items"))["group"]
    away = home % 3 + 1
    page.shows("directories", rf"shop\s+Items\s+all\s+{home}\s+zone")
    admin.set_policy(Policy(move_bytes_per_s=256 << 10))
    admin.move(Move("shop", "Items", away, start=(MARKUP,)))
    page.shows("directories", rf"Moving rows of shop from group {home} to {away}(.|\n)*→ {away}")
    page.picture("moving")
    page.shows("directories", rf"Items\s+\[{re.escape(MARKUP)}\] …\s+{away}\s+zone")
    assert page.count("img, #planted") == 0


def test_it_stays_useful_without_a_quorum(browser, watched, shop):
    watched.wait_until_whole()
    with watched.down("zone-a-0", "zone-b-0"):
        watched.wait_for(lambda s: not any(g["leader"] for g in s["groups"]), "no leaders")
        page = Page(browser, f"http://{watched.servers['zone-c-0']['http']}/")
        page.shows("verdict", r"Not ready\s*1 of 3 servers live · 0 of")
        page.shows("zones", r"zone-a-0\s+down(.|\n)*zone-b-0\s+down(.|\n)*zone-c-0\s+live")
        page.shows("groups", r"0 \(root\)\s+none\s+zone-a-0 silent\s*zone-b-0 silent\s*zone-c-0")
        page.shows("directories", r"shop\s+Items.*none")
        page.shows("time", "zone-c-0 no time")
        assert browser.get_log("browser") == []
        page.picture("no-quorum")
    page.shows("verdict", r"^Ready")


def test_when_its_own_server_dies_it_says_so_and_keeps_the_last_view(page, watched):
    page.shows("verdict", "^Ready")
    with watched.down("zone-a-0"):
        page.shows("silence", rf"This is the last view.*{watched.servers['zone-b-0']['http']}")
        assert "zone-c-0" in page.text("zones")
        page.picture("silent")
    eventually(lambda: page.count("#silence[hidden]"), "the warning to go")


def test_it_says_when_a_selection_holds_it_still(page):
    page.shows("verdict", "^Ready")
    page.browser.execute_script("getSelection().selectAllChildren(document.querySelector('h2'))")
    eventually(lambda: page.count("#held:not([hidden])"), "the notice")


def test_with_tls_the_command_lends_the_browser_its_certificate(browser, tmp_path):
    authority = new_authority(now())
    node, reader = (
        written(tmp_path / str(r), issued(authority, r)) for r in (Role.NODE, Role.READER)
    )
    with (
        Access.read(reader).in_use(),
        LocalUniverse(tmp_path, "--zones", 1, "--tls-dir", node) as secured,
    ):
        flags = "--endpoint", secured.endpoints[0], "--tls-dir", reader
        with subprocess.Popen([*TRUESPAN, "console", *flags], stdout=subprocess.PIPE) as console:
            try:
                address = re.search(r"http://([^/]+)/\S+", console.stdout.readline().decode())
                Page(browser, address[0]).shows("verdict", r"Ready\s*1 of 1 servers live")
                for path in "/", "/console.json", "/guess/console.json":
                    assert http_get(address[1], path)[0] == 403
            finally:
                console.terminate()
