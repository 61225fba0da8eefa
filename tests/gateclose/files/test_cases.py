import json

import pytest

from gateclose import clear, load_case
from gateclose.files import text
from gateclose.files.cases import case_json, load_network, load_result
from schemas import Auction, Case, InputError, Line, Network, Node, Order, Position, Result, Rules
from tests.support import CASES, ROOT, case_files

SAMPLES = ROOT / "tests/gateclose/files/samples"
PAGES = "docs/designer/start.md", "docs/reference/case.md", "docs/reference/result.md"
TEXT = """{"format": 1, "auction": {"id": "a", "design": "standard"},
"network": {"nodes": [{"id": "Città"}]}, "orders": [
{"id": "s", "participant": "S", "side": "sell", "node": "Città", "quantity": 5, "price": 10},
{"id": "b", "participant": "B", "side": "buy", "node": "Città", "quantity": 4, "price": 20}]}"""


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "case.json"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_every_unicode_encoding_is_read(saved, encoding):
    assert load_case(saved(TEXT.encode(encoding))).network.nodes[0].id == "Città"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("20}", "NaN}", "orders[1].price (id 'b'): must be a finite number"),
        ("20}", "1e999}", "orders[1].price (id 'b'): must be a finite number"),
        ("20}", '"20"}', "orders[1].price (id 'b'): must be a number, but is '20'"),
        ("20}", '20, "price": 30}', "the object with id 'b' gives 'price' twice"),
        ('"price": 20', '"prcie": 20', "is not a known field (did you mean 'price'?)"),
        ('"buy"', '"bid"', "orders[1].side (id 'b'): must be 'buy' or 'sell', but is 'bid'"),
        ('"id": "b"', '"id": "s"', "order id 's' is used 2 times"),
        ('"quantity": 4, ', "", "orders[1].quantity (id 'b'): is required but missing"),
        ("20}", "20,}", "line 4, column 92: not valid JSON"),
        ("20}", "9" * 5000 + "}", "thousands of digits"),
        ("20}", "[" * 100_000, "levels deep"),
        ('"B"', '"\\ud800"', "orders[1].participant (id 'b')"),
        ('"format": 1', '"format": 2', "format 2 is unknown: this release reads format 1"),
        ('"format": 1', '"format": true', "format True is unknown"),
        ('"format": 1,', "", 'it lacks "format": 1'),
        (TEXT, "[]", "the top level must be an object"),
        (TEXT, " ", "the file is empty"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_input_names_file_place_and_cause(saved, old, new, message):
    path = saved(TEXT.replace(old, new))
    with pytest.raises(InputError) as caught:
        load_case(path)
    assert caught.value.message.startswith(f"{path}: ")
    assert message in caught.value.message


def test_all_faults_are_listed_and_each_only_once(saved):
    document = json.loads(TEXT.replace('"Città"}', "null}"))
    document["orders"][0] |= {"type": "option", "node": None, "source": {"A": -1}, "sink": "B"}
    with pytest.raises(InputError) as caught:
        load_case(saved(json.dumps(document)))
    assert [line.split(":")[0].strip() for line in caught.value.message.splitlines()[1:]] == [
        "network.nodes[0].id (id None)",
        "orders[0].source.A (id 's')",
    ]


def test_a_code_page_is_refused_with_its_line(saved):
    with pytest.raises(InputError, match="line 2 is not utf-8"):
        load_case(saved(TEXT.encode("cp1252")))


def test_a_missing_file_and_a_folder_are_bad_input(tmp_path):
    for path in (tmp_path / "none.json", tmp_path):
        with pytest.raises(InputError, match="unreadable_file"):
            load_case(path)


def test_a_file_past_the_limit_is_refused(saved):
    path = saved("")
    with path.open("wb") as file:
        file.truncate(text.FILE_BYTES_MAX + 1)
    with pytest.raises(InputError, match="limit of 512 MB"):
        load_case(path)


def test_the_model_applies_to_every_stage():
    case = load_case(CASES / "sequence/four-stages.json", "losses")
    assert {stage.auction.model for stage in case.stages} == {"losses"}


@pytest.mark.parametrize("path", case_files("sequence", "losses", "charges"))
def test_a_saved_case_reads_back_the_same(saved, path):
    case = load_case(path)
    assert load_case(saved(case_json(case))) == case


def test_a_network_is_read_alone_or_from_a_case(saved):
    assert load_network(SAMPLES / "network.json").lines[0].limit == 500
    assert load_network(saved(TEXT)).nodes[0].id == "Città"


def test_a_result_reads_back_the_same_and_a_case_is_not_one(saved):
    result = clear(load_case(saved(TEXT)))
    assert load_result(saved(result.to_json())) == result
    with pytest.raises(InputError, match="not a result: it is a case"):
        load_result(saved(TEXT))


def test_a_result_of_format_1_still_opens():
    result = load_result(SAMPLES / "three-bus.result.json")
    assert (result.cost, result.prices["30"]) == (1800, 70)


def test_the_reference_page_has_every_field_and_a_true_example(saved):
    page = "".join((ROOT / name).read_text("utf-8") for name in PAGES)
    models = (Case, Auction, Rules, Network, Node, Line, Order, Position, Result)
    fields = {field.alias or name for m in models for name, field in m.model_fields.items()}
    assert not {field for field in fields if f"`{field}`" not in page}
    example = page.split("```json")[1].split("```")[0]
    assert clear(load_case(saved(example))).prices == {"North": 10, "South": 60}
