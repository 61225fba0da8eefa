"""The examples and the first tasks do what their pages say, and every link leads somewhere."""

import json
import re
import shutil
import subprocess
import sys

import pytest

from tests.flows.commands import eventually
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


def test_the_operators_first_task_and_then_the_live_example(tmp_path, prefect_url):
    page, reader = "docs/operator/start.md", Reader(tmp_path, prefect_url)
    export, serve, add, status, submit, close, events, replay, backup = commands_on(page)
    (tmp_path / "orders.csv").write_text(blocks(page, "csv")[0])
    reader.export(export)
    (tmp_path / ".gateclose").symlink_to("first-market")  # where the example's clients look
    assert [serve, replay] == [LIVE[0], LIVE[2]]
    with reader.running(serve, until="gate opened"):
        assert "token" in reader.run(add).lower()
        auction = re.findall(r"hourly-\S+Z", reader.run(status))[-1]
        reader.export(f"export AUCTION={auction}")
        reader.run(f"{submit} && {close}")
        awards = eventually(lambda: re.search(r".*awards\.v1.*", reader.run(events)))[0]
        assert json.loads(awards)["data"]["payment"] == "-7000.00"  # 100 MW at the gas's 70
        assert "{'North': 25.0, 'South': 70.0}, and buyers pay 47.5" in reader.run(LIVE[1])
        assert "2 results" in reader.run(replay)
        reader.run(backup)
    assert (tmp_path / "first.backup").exists()


def test_the_participants_first_task_names_the_real_command_and_controls():
    """The README's test runs the command, and the journeys press the controls in a browser."""
    page = "docs/participant/start.md"
    assert set(commands_on(page)) <= set(commands_on("README.md"))
    templates = "".join(each.read_text() for each in (ROOT / "gateclose/web/templates").iterdir())
    labels = re.findall(r"\*\*(.*?)\*\*", (ROOT / page).read_text())
    assert labels and all(re.search(rf'[>"]{label}[<" ]', templates) for label in labels)


def test_the_designers_first_task(tmp_path):
    page, reader = "docs/designer/start.md", Reader(tmp_path)
    (tmp_path / "case.json").write_text(blocks(page, "json")[0])
    standard, explained, *_ = map(reader.run, commands_on(page))
    for money in ("-200.00", "-4,800.00", "2,500.00"):
        assert money in standard
    assert "link" in explained
    # The buyers' 100 MW are worth 20 x 10 + 80 x 60 at the zonal prices.
    payments = {"H": "700.00", "G": "1800.00", "T": "-1000.00", "C": "-4000.00"}
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["uniform_price"], result["payments"]) == (50, payments)
    assert (tmp_path / "result.xlsx").exists()


def test_the_maintainers_first_task(tmp_path):
    page, reader = "docs/maintainer/start.md", Reader(tmp_path)
    add, _, spoil, verify, *_ = commands_on(page)
    shutil.copytree(ROOT / "tests/cases/standard", tmp_path / "tests/cases/standard")
    reader.run(add)
    result = json.loads(reader.run(spoil.partition("|")[0]))
    assert_matches(result, json.loads(blocks(page, "json")[0]))
    assert "congestion" in reader.run(f"{spoil}; {verify}; test $? = 1")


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
