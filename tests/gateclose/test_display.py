import io
import json
import os
import sys
from decimal import Decimal

import pytest

from gateclose import clear, load_case
from gateclose.cli import main
from gateclose.columns import Column, lay_out
from gateclose.display import print_json, say, status, table
from tests.support import CASES

CASE = CASES / "uppo/scarce-zone.json"
COLUMNS = [
    Column("Order", ["a", "b"], is_text=True),
    Column("Product", ["energy at North", ""], is_text=True),
    Column("Own price", ["3,000.00", "-5.00"], is_text=False),
]


class Screen(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("room", "lines"),
    [
        (
            80,
            [
                " Order   Product           Own price",
                "-------------------------------------",
                " a       energy at North    3,000.00",
                " b                             -5.00",
            ],
        ),
        (
            27,
            [
                "                        Own",
                " Order   Product      price",
                "---------------------------",
                " a       energy    3,000.00",
                "         at",
                "         North",
                " b                    -5.00",
            ],
        ),
        (
            24,
            [
                " Order   Product",
                "------------------------",
                " a       energy at North",
                " b",
                "",
                " Order   Own price",
                "-------------------",
                " a        3,000.00",
                " b           -5.00",
            ],
        ),
    ],
)
def test_a_narrow_terminal_wraps_words_and_then_moves_columns_below(room, lines):
    assert list(lay_out(COLUMNS, room, "-")) == lines


@pytest.mark.parametrize("room", [1, 40, 60, 80])
def test_no_width_breaks_a_number(room, monkeypatch, capsys):
    assert main(["clear", str(CASE)]) == 0
    whole = {word for word in capsys.readouterr().out.split() if "─" not in word}
    monkeypatch.setenv("COLUMNS", str(room))
    monkeypatch.setenv("NO_COLOR", "1")
    monkeypatch.setattr(sys, "stdout", screen := Screen())
    assert main(["clear", str(CASE)]) == 0
    assert {word for word in screen.getvalue().split() if word.strip("-")} == whole


def test_wide_letters_keep_the_columns_straight(capsys):
    table("T", ("", ""), [("東京", Decimal("1.5")), ("Rome", 20), ("e\u0301", None)])
    assert capsys.readouterr().out == "\nT\n 東京   1.50\n Rome     20\n e\u0301\n"


def test_a_terminal_gets_colour_and_a_status_that_is_wiped(monkeypatch):
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "5")
    monkeypatch.setattr(sys, "stderr", screen := Screen())
    with status("Working"):
        pass
    say("\x1b[2J", "red", stderr=True)
    assert screen.getvalue() == "\r\x1b[KWork\r\x1b[K\x1b[31m\\x1b[2J\x1b[0m\n"


def test_json_is_utf_8_whatever_the_terminals_encoding(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "ascii"))
    say("Łódź")
    print_json('"Łódź"')
    assert raw.getvalue().decode() == '\\u0141\\xf3d\\u017a\n"Łódź"\n'


@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.parametrize(("surplus", "expected"), [({}, 0), ({"operator_surplus": "0.01"}, 1)])
def test_a_closed_pipe_leaves_the_exit_status_true(flags, surplus, expected, tmp_path, monkeypatch):
    result = tmp_path / "result.json"
    result.write_text(json.dumps(json.loads(clear(load_case(CASE)).to_json()) | surplus))
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        assert main(["verify", str(CASE), str(result), *flags]) == expected


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_is_named(capsys, monkeypatch):
    with os.fdopen(os.open("/dev/full", os.O_WRONLY), "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert main(["clear", str(CASE), "--json"]) == 2
    assert "unwritable_file" in capsys.readouterr().err
