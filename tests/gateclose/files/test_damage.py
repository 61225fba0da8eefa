"""Whatever is done to a file, its reader gives a value or an InputError."""

import csv
import os
import random

import pytest

from gateclose import load_case
from gateclose.files.days import Tally
from gateclose.files.export import Sheet, xlsx_bytes
from gateclose.files.gme.borders import read_exchanges, read_limits
from gateclose.files.gme.cases import Options, gme_cases
from gateclose.files.orders import load_orders
from schemas import InputError
from tests.gateclose.files.gme_files import bid, limit, offer, xml, zipped
from tests.support import CASES, ROOT

SAMPLES = ROOT / "tests/gateclose/files/samples"
TRIALS = int(os.environ.get("GATECLOSE_DAMAGE_TRIALS", "120"))
SCRAPS = (b"", b"-", b"0", b"Inf", b"e308", b"\0", b"\xff", b"\n", b'"', b";", b",", b"[", b"<")


def workbook():
    header, *rows = csv.reader((SAMPLES / "orders.csv").read_text("utf-8").splitlines())
    return xlsx_bytes([Sheet("orders", header, rows)])


def offers(path):
    return list(gme_cases([path], Options(), Tally()))


READERS = {
    "case.json": (load_case, (CASES / "sequence/four-stages.json").read_bytes),
    "grid.m": (lambda path: load_case(path, "ac"), (SAMPLES / "three-bus.m").read_bytes),
    "orders.csv": (load_orders, (SAMPLES / "orders.csv").read_bytes),
    "orders.xlsx": (load_orders, workbook),
    "offers.xml": (offers, lambda: xml([offer(1), bid(2)]).encode()),
    "offers.zip": (offers, lambda: zipped({"offers.xml": xml([offer(1)])})),
    "limits.zip": (
        lambda path: read_limits([path]),
        lambda: zipped({"limits.xml": xml([limit("NORD", "SUD", "5,5")], "LimitiTransito")}),
    ),
    "exchanges.csv": (read_exchanges, lambda: b"date,hour,zone,import\n20240612,1,NORD,5.5\n"),
}


@pytest.mark.parametrize("name", READERS)
def test_damage_is_never_a_crash(tmp_path, name):
    (read, sample), path, draw = READERS[name], tmp_path / name, random.Random(name)
    path.write_bytes(sound := sample())
    assert read(path)
    refusals = []
    for _ in range(TRIALS):
        content = bytearray(sound)
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(content))
            content[at : at + draw.randint(0, 2)] = draw.choice((*SCRAPS, draw.randbytes(1)))
        path.write_bytes(content)
        try:
            read(path)
        except InputError as error:
            refusals.append(error.message)
    assert refusals
    assert all(message.startswith(str(path)) for message in refusals)
