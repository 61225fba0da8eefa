"""Whatever is done to a file, its reader gives a value or an InputError."""

import csv
import io
import json
import zipfile
from functools import partial

import pytest

from gateclose import load_case
from gateclose.files.days import Tally
from gateclose.files.export import Sheet, xlsx_bytes
from gateclose.files.gme.borders import read_exchanges, read_limits
from gateclose.files.gme.cases import Options, gme_cases
from gateclose.files.omie.borders import read_borders
from gateclose.files.omie.case import omie_case
from gateclose.files.omie.offers import read_offers
from gateclose.files.orders import load_orders
from tests.gateclose.files.damage import codes_after_damage, damaged, never_hangs
from tests.gateclose.files.gme_files import bid, limit, offer, xml, zipped
from tests.gateclose.files.test_day_tables import LONG, LONG_FORM, WIDE, rome
from tests.gateclose.files.test_omie import CAB, DET, capacities
from tests.gateclose.files.test_pglib_uc import small_file
from tests.support import CASES, ROOT

SAMPLES = ROOT / "tests/gateclose/files/samples"
QUARTER = {"BID_OFFER_DATE_DT": 20251112, "GRANULARITY": "PT15", "PERIOD": 5}
BLOCK = QUARTER | {"OFFER_TYPE": "B", "BLOCK_ID": 7, "MINIMUM_ACCEPTANCE_RATIO": "0,5"}
LINKED = [offer(1, **BLOCK), offer(1, **BLOCK | {"PERIOD": 6}), bid(2, **QUARTER)]
LINKED += [bid(3, **QUARTER | {"GRANULARITY": "PT60", "PERIOD": 2})]
LABELS = ("9..20", "H09", "8:00 PM", "02:00A", "25/10/2026 08:00", "2026-10-25T08:00:00+01:00")
LABELLED = "id,side,node,price,quantity,period\n" + "".join(
    f"o{at},buy,A,1,1,{label}\n" for at, label in enumerate(LABELS)
)
OMIE = {"cab": CAB, "det": DET, "capacities": capacities()}


def workbook():
    header, *rows = csv.reader((SAMPLES / "orders.csv").read_text("utf-8").splitlines())
    return xlsx_bytes([Sheet("orders", header, rows)])


def offers(path):
    return list(gme_cases([path], Options(), Tally()))


own_day = partial(load_orders, participant="me")
usual_day = partial(own_day, day=rome())
READERS = {
    "case.json": (load_case, (CASES / "sequence/four-stages.json").read_bytes),
    "grid.m": (lambda path: load_case(path, "ac"), (SAMPLES / "three-bus.m").read_bytes),
    "orders.csv": (load_orders, (SAMPLES / "orders.csv").read_bytes),
    "orders.xlsx": (load_orders, workbook),
    "wide.csv": (usual_day, WIDE.encode),
    "long.csv": (usual_day, LONG_FORM.encode),
    "wide-by-itself.csv": (own_day, WIDE.encode),
    "long-by-itself.csv": (own_day, LONG_FORM.replace("01:00-02:00", "01:00").encode),
    "labels.csv": (partial(own_day, day=rome(LONG)), LABELLED.encode),
    "units.json": (load_case, lambda: json.dumps(small_file(0)).encode()),
    "blocks.xml": (offers, lambda: xml(LINKED).encode()),
    "offers.xml": (offers, lambda: xml([offer(1), bid(2)]).encode()),
    "offers.zip": (offers, lambda: zipped({"offers.xml": xml([offer(1)])})),
    "limits.zip": (
        lambda path: read_limits([path]),
        lambda: zipped({"limits.xml": xml([limit("NORD", "SUD", "5,5")], "LimitiTransito")}),
    ),
    "exchanges.csv": (read_exchanges, lambda: b"date,hour,zone,import\n20240612,1,NORD,5.5\n"),
}


@never_hangs
@pytest.mark.parametrize("name", READERS)
def test_damage_is_never_a_crash(tmp_path, name):
    read, sample = READERS[name]
    assert codes_after_damage(read, tmp_path / name, sample(), 120) - {None}


@never_hangs
def test_damage_inside_a_workbook_is_never_a_crash(tmp_path):
    """The archive's checksums refuse nearly all damage to its bytes before a sheet is read."""
    header, *rows = csv.reader(WIDE.splitlines())
    sound = xlsx_bytes([Sheet("day", header, rows)])
    with zipfile.ZipFile(io.BytesIO(sound)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}

    def damage(_, draw):
        name = draw.choice([name for name in parts if "sheet" in name or "Strings" in name])
        return zipped(parts | {name: damaged(parts[name], draw)})

    codes = codes_after_damage(usual_day, tmp_path / "day.xlsx", sound, 80, damage)
    assert {None, "bad_workbook"} <= codes


@never_hangs
@pytest.mark.parametrize("name", OMIE)
def test_damage_to_omies_files_is_never_a_crash(tmp_path, name):
    cab, det, borders = paths = [tmp_path / each for each in OMIE]
    for path in paths:
        path.write_bytes("\r\n".join(OMIE[path.name]).encode("latin-1"))

    def read(_):
        return omie_case(read_offers(cab, det), read_borders(borders), det, {}, Tally())

    path = tmp_path / name
    assert codes_after_damage(read, path, path.read_bytes(), 300, named=tmp_path) > {None}
