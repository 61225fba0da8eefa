"""What a user in a hurry types. Each exits 2, and names the file and the cause."""

import shutil

import pytest

from gateclose import clear, load_case
from gateclose.cli import main
from tests.support import ROOT


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mistakes")
    shutil.copytree(ROOT / "tests/gateclose/files/samples", folder, dirs_exist_ok=True)
    shutil.copy(ROOT / "examples/7-live/market.toml", folder)
    shutil.copy(ROOT / "examples/1-one-zone.json", folder / "case.json")
    shutil.copy(ROOT / "examples/3-rights.json", folder / "rights.json")
    market = (folder / "market.toml").read_text()
    (folder / "spaced.toml").write_text(market.replace('"example"', '"my market"'))
    for name, file in (("result", "1-one-zone"), ("other", "2-uniform-price")):
        result = clear(load_case(ROOT / f"examples/{file}.json"))
        (folder / f"{name}.json").write_text(result.to_json())
    return folder


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("clear result.json", "result.json: not a case: it is a result"),
        ("clear network.json", "network.json: not a case: it is a network"),
        ("clear market.toml", "market.toml: a market file, where JSON is needed"),
        ("clear --network orders.csv --orders network.json", "orders.csv: a table, where JSON"),
        ("clear --network result.json --orders orders.csv", "not a network: it is a result"),
        ("clear case.json -o out.pdf", "out.pdf: name a .json, .xlsx or .csv file"),
        ("verify result.json case.json", "case.json: not a result: it is a case"),
        ("verify three-bus.result.json three-bus.m", "three-bus.m: a MATPOWER file, where JSON"),
        ("export result.json case.json", "case.json: not a result: it is a case"),
        ("export case.json other.json", "other.json: not a result of case.json"),
        ("statement case.json other.json", "other.json: not a result of case.json"),
        ("statement rights.json --model ac", "rights.json: order 'option' is refused"),
        ("explain case.json other.json --order furnace", "other.json: this is not a result of"),
        ("explain case.json --order Furnace", "case.json: auction 'noon' has no order 'Furnace'"),
        ("charges case.json --reference X", "case.json: the reference 'X' is no node"),
        ("charges case.json --iterate secant --plot no/a.png", "there is no folder no"),
        ("participant list --data-dir typo", "typo holds no log"),
        ("participant suspend acme --data-dir typo", "typo holds no log"),
        ("participant add acme", "holds no log. For a market on Kafka, give --kafka"),
        ("participant add acme --wait nan", "--wait: 'nan' is not a number above 0"),
        ("control close a --wait 1e300", "--wait: '1e300' is not a number above 0"),
        ("control postpone a --minutes 0", "--minutes: '0' is not a number above 0"),
        ("serve spaced.toml", "spaced.toml: name: must be up to 48 of A-Z"),
        ("serve case.json", "case.json: a market file is TOML, and this is JSON"),
        ("worker --slots 0", "--slots: '0' is not a whole number from 1 to 256"),
        ("submit orders.csv --as-operator --url x", "does not go with --url"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing_behind(command, cause, folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    before = set(folder.iterdir())
    try:
        status = main(command.split())
    except SystemExit as exit:
        status = exit.code
    printed = capsys.readouterr()
    assert (status, printed.out, set(folder.iterdir())) == (2, "", before)
    assert cause in printed.err.splitlines()[-1]
