"""The examples do what their page says, and the manual's links lead somewhere."""

import json
import re
import subprocess
import sys

import pytest

from tests.manual import Reader, blocks, commands_on
from tests.support import ROOT, assert_matches

PAGE = "examples/README.md"
PAGES = [ROOT / "README.md", ROOT / PAGE, *sorted((ROOT / "docs").rglob("*.md"))]
LIVE = [command for command in commands_on(PAGE) if "7-live" in command or "replay" in command]


def test_examples_without_a_market_give_the_figures_on_their_page(tmp_path):
    reader = Reader(tmp_path)
    shown = {command: reader.run(command) for command in commands_on(PAGE) if command not in LIVE}

    def as_json(ending):
        [command] = [command for command in shown if command.endswith(ending)]
        return json.loads(reader.run(f"{command} --json"))

    assert_matches(as_json("-o one-zone.result.json"), {"prices": {"Town": 55}})
    assert "Priced out" in next(text for command, text in shown.items() if "explain" in command)
    uniform = {"uniform_price": 47.5, "prices": {"North": 25, "South": 70}}
    assert_matches(as_json("2-uniform-price.json"), uniform | {"awards": {"furnace": 50}})
    assert_matches(as_json("--design standard"), {"awards": {"furnace": 0}})
    rights = {"order_prices": {"gate": 18, "option": 6, "counterflow": -6}, "awards": {"hedge": 75}}
    assert_matches(as_json("3-rights.json"), rights)
    statement = shown["gateclose statement examples/4-sequence.json"]
    assert re.search(r"hedge +-60.00 +20.00 .*\n.*buyback .* 60.00 +45.00", statement)
    assert re.search(r"south-homes +-165.00 +70.00", statement)
    assert_matches(as_json("5-losses.json"), {"awards": {"hydro": 500}, "prices": {"City": 45}})
    nodal = json.loads(reader.run("gateclose clear examples/6-charges.json --json"))
    assert_matches(as_json("secant")["rounds"][-1], {"welfare": nodal["welfare"]})
    units = as_json("9-units.json")
    assert units["make_whole"] == {"gas": "850.00"}
    assert units["periods"]["evening"]["reserve_prices"] == {"spinning": 25}
    tables = shown["gateclose clear examples/9-units.json"]
    assert re.search(r"gas +A +evening +65.00 +4,350.00 +850.00", tables)
    assert re.search(r"evening +spinning +25.00 +30.00", tables)


def test_live_example_reads_the_prices_of_the_second(tmp_path, prefect_url):
    reader, (serve, trade, replay) = Reader(tmp_path, prefect_url), LIVE
    with reader.running(serve, until="gate opened"):
        assert "{'North': 25.0, 'South': 70.0}, and buyers pay 47.5" in reader.run(trade)
        assert "1 result" in reader.run(replay)


def test_readme_python_prints_the_second_example():
    [code] = blocks("README.md", "python")
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.startswith("47.5 {'North': 25.0, 'South': 70.0}"), done.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    assert page == PAGES[0] or f"({page.relative_to(ROOT)})" in PAGES[0].read_text()
