"""Grids in other tools' formats, against the same grid as a .m file or that tool's own flows."""

import gzip
import json
import shutil
from itertools import cycle

import pytest

from gateclose import clear, load_case
from gateclose.files.cases import load_network
from gateclose.files.grids.options import GridOptions
from gateclose.marketfile import load_market
from schemas import Case, InputError
from tests.clearing.tiny import bid, offer
from tests.gateclose.files.damage import codes_after_damage, never_hangs
from tests.gateclose.files.gme_files import zipped
from tests.support import ROOT

powerio = pytest.importorskip("powerio")
SAMPLES = ROOT / "tests/gateclose/files/samples/grids"
RAW, TRIANGLE = SAMPLES / "six-bus.raw", SAMPLES.parent / "three-bus.m"
near = pytest.approx


def flows(network, cheap, dear, load, model=None):
    """Of 90 MW that the cheap node supplies as far as the lines allow."""
    book = [offer("a", cheap, 10, 200), offer("b", dear, 40, 200), bid("d", load, None, 90)]
    terms = {"id": "a", "design": "standard", "model": model}
    result = clear(Case(format=1, network=network, auction=terms, orders=book))
    return [result.flows[line.id] for line in network.lines]


def refusal(path, *models, **options):
    with pytest.raises(InputError) as caught:
        load_network(path, *models, options=GridOptions(**options))
    return caught.value


def edited(tmp_path, source, old, new):
    assert old in source.read_text()
    (path := tmp_path / source.name).write_text(source.read_text().replace(old, new))
    return path


@pytest.fixture
def pandapower(tmp_path):
    path = tmp_path / "pandapower.json"
    path.write_bytes(gzip.decompress((SAMPLES / "pandapower.json.gz").read_bytes()))
    return path


@pytest.mark.parametrize("model", ["dc", "losses", "ac"])
def test_a_raw_file_is_the_grid_of_its_matpower_twin(model):
    options = GridOptions(emergency_rating="B")
    raw, twin = (load_network(p, model, options=options) for p in (RAW, RAW.with_suffix(".m")))
    names = "1-2-1 1-2-B 3-4-1 4-5-1 2-3-T1 1-4-6-1-w1 1-4-6-1-w2 1-4-6-1-w3 LINK"
    assert [line.id for line in raw.lines] == names.split()
    for ours, theirs in zip(raw.lines + raw.nodes, twin.lines + twin.nodes, strict=True):
        labels = {"id", "to"}
        assert ours.model_dump(exclude=labels) == near(theirs.model_dump(exclude=labels))
    if model != "ac":
        assert flows(raw, "1", "3", "5", model) == near(flows(twin, "1", "3", "5", model), abs=1e-4)


def test_a_line_and_a_transformer_may_share_their_circuit(tmp_path):
    network = load_network(edited(tmp_path, RAW, "2,3,0,'T1'", "3,4,0,'1 '"))
    assert [line.id for line in network.lines[2:5:2]] == ["3-4-1", "3-4-1#2"]


def test_a_winding_out_of_service_is_left_out(tmp_path):
    network = load_network(edited(tmp_path, RAW, "'THREE',1", "'THREE',3"))
    assert [line.from_ for line in network.lines if "-w" in line.id] == ["1", "4"]


def test_a_contingency_file_gives_its_line_outages_and_names_the_rest(tmp_path):
    outages, notes = shutil.copy(RAW.with_suffix(".con"), tmp_path), []
    (tmp_path / "six-bus.sub").write_text("SUBSYSTEM 'ALL'\n AREA 1\nEND\nEND\n")
    network = load_network(RAW, options=GridOptions(contingencies=outages), note=notes.append)
    lost = {each.id: each.lines for each in network.contingencies}
    assert (lost["NORTH-EAST 1"], lost["L_2_3_T1"]) == (("1-2-1",), ("2-3-T1",))
    assert (lost["THREE"], lost["BUS"]) == (("1-4-6-1-w2",), ("1-2-1", "1-2-B", "2-3-T1"))
    for words in ("'UNIT' is not enforced", "'NONE' is not", "'ODD' is enforced without 'CLOSE"):
        assert any(words in note for note in notes)
    # Without the three-winding transformer, all that reaches bus 5 crosses 3-4, rated 80 MW.
    only = network.model_copy(update={"contingencies": network.contingencies[1:2]})
    assert flows(only, "1", "5", "5")[3] == near(80)


@pytest.mark.parametrize(
    ("format", "name"),
    [
        ("psse35", "grid.RAW"),
        ("psse-rawx", "grid.rawx"),
        ("cgmes", "profiles"),
        ("cgmes", "nested.zip"),
        ("pandapower-json", "grid.json"),
        ("pypsa-csv", "tables"),
    ],
)
def test_each_format_that_the_library_writes_gives_the_flows_of_the_m_file(tmp_path, format, name):
    path, module = tmp_path / name, powerio.parse(TRIANGLE)
    if path.suffix == ".zip":
        parts = powerio.emit(module, format).artifacts
        path.write_bytes(zipped({f"{p.name}.zip": zipped({p.name: p.data}) for p in parts}))
    else:
        powerio.emit(module, format, path)
    assert flows(load_network(path), "10", "20", "30") == near([10, 40, 50])


def test_cgmes_profiles_are_read_in_the_encoding_that_they_declare(tmp_path):
    for part in powerio.emit(powerio.parse(TRIANGLE), "cgmes").artifacts:
        text = part.text.replace("UTF-8", "windows-1251").replace("name>30<", "name>Юг<")
        (tmp_path / part.name.rpartition("/")[2]).write_bytes(text.encode("cp1251"))
    assert load_network(tmp_path).nodes[2].id == "Юг"


def test_a_ucte_file_is_rated_by_its_currents():
    limit_mw = 3**0.5 * 380 * 0.076
    network = load_network(SAMPLES / "three-bus.uct")
    assert network.lines[2].id == "DNORTH11-DSOUTH11-1"
    expected = [2 * limit_mw - 90, 90 - limit_mw, limit_mw]
    assert flows(network, "DNORTH11", "DEAST_11", "DSOUTH11") == near(expected)


def test_pandapowers_own_file_gives_its_own_flows_with_switches_applied(pandapower):
    network = load_network(pandapower)
    by_rundcpp = [27.571175, 47.264871, 19.693696, 47.264871, 42.735129, 90]
    assert [line.id for line in network.lines] == ["NE", "SW", "NE2", "T1", "T2", "switch-1"]
    assert flows(network, "North", "East", "West2") == near(by_rundcpp, abs=1e-5)


def test_a_pandapower_table_that_carries_power_is_never_passed_over(pandapower):
    document = json.loads(pandapower.read_text())
    table = {"columns": ["in_service"], "index": [0], "data": [[True]]}
    document["_object"]["trafo3w"]["_object"] = json.dumps(table)
    pandapower.write_text(json.dumps(document))
    assert "'trafo3w' is not read" in refusal(pandapower).message


def test_pypsas_own_folder_gives_its_own_flows_and_limits():
    network = load_network(SAMPLES / "pypsa")
    by_lpf = [65.315319, 65.315319, 65.315319, 24.684681]
    assert flows(network, "North", "East", "West") == near(by_lpf, abs=1e-5)
    assert (network.lines[0].id, network.lines[0].limit) == ("NE", near(0.7 * 500))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",15.0,", ",n/a,", "line 2: x is 'n/a'"),
        (",15.0,", ",,", "line 2: 'NE' has no reactance"),
        (",15.0,", ",15,0,", "line 2: has 8 cells"),
        (",", ";", "line 1: PyPSA's tables begin with"),
    ],
)
def test_a_bad_number_in_a_pypsa_table_is_never_a_default(tmp_path, old, new, cause):
    folder = shutil.copytree(SAMPLES / "pypsa", tmp_path / "pypsa")
    edited(folder, folder / "lines.csv", old, new)
    assert cause in refusal(folder).message


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("old.raw", "0, 100.00, 30 / old\n", "RAW of revision 30, which is not read: save it"),
        ("case.sav", "", "binary case of PSS/E"),
        ("case.mat", "", "savecase"),
        ("case.nc", "", "export_to_csv_folder"),
        ("case.aux", "", "PowerWorld"),
        ("grid_EQ.xml", "", "the folder or zip"),
        ("models.json", '{"per_unit": true, "bus": {}}', "PowerModels JSON"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_its_conversion(tmp_path, name, content, words):
    (tmp_path / name).write_text(content)
    error = refusal(tmp_path / name)
    assert (error.code, words in error.message) == ("grid_format_not_read", True)


def test_the_librarys_diagnostics_are_shown(tmp_path):
    notes, end = [], "0 / END OF ZONE DATA"
    load_network(edited(tmp_path, RAW, end, f"1,'ZONE'\n{end}"), note=notes.append)
    assert "READ.PSSE.SECTION_UNSUPPORTED" in notes[0]


def test_what_does_not_go_together_is_refused(monkeypatch):
    assert "is not PSS/E RAW" in refusal(TRIANGLE, contingencies="n-1.con").message
    with pytest.raises(InputError, match="give it as --network"):
        load_case(RAW)
    monkeypatch.setattr("gateclose.files.cases.find_spec", lambda _: None)
    assert refusal(RAW).code == "extra_missing"


def test_a_market_file_names_a_grid_with_its_options(tmp_path):
    for suffix in (".raw", ".con"):
        shutil.copy(RAW.with_suffix(suffix), tmp_path)
    (tmp_path / "market.toml").write_text(
        'format = 1\nname = "m"\n'
        'network = { file = "six-bus.raw", contingencies = "six-bus.con", emergency_rating = "C" }'
    )
    network = load_market(tmp_path / "market.toml").network
    assert (network.lines[0].emergency_limit, network.contingencies[0].lines) == (150, ("1-2-1",))


@never_hangs
@pytest.mark.parametrize("name", ["six-bus.raw", "six-bus.con", "three-bus.uct", "pypsa/lines.csv"])
def test_damage_is_never_a_crash(tmp_path, name):
    copy, models = shutil.copytree(SAMPLES, tmp_path / "copy"), cycle(["dc", "ac"])
    grid = copy / name.removesuffix("/lines.csv").replace(".con", ".raw")
    options = GridOptions(contingencies=str(copy / "six-bus.con") if "six" in name else None)

    def read(_):
        return load_network(grid, next(models), options=options)

    sound = (SAMPLES / name).read_bytes()
    assert codes_after_damage(read, copy / name, sound, 60, named=copy) - {None}
