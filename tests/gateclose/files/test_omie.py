"""`gateclose import omie`, on made-up files and on OMIE's own day."""

import json

import pytest

from gateclose import clear, load_case
from gateclose.cli import main
from tests.support import reference_data

HOURS = range(1, 25)
HEADER = (
    "Periodo;Fecha;Frontera;Capacidad importación;Ocupación Importación;Libre;"
    "Capacidad exportación;Ocupación exportación;Libre;"
)


def head(offer, side, zone=1, fixed_cost=0):
    name = f"{'U' + str(offer):<7}{'PEÑA INVENTADA':<30}"
    return f"{offer:>10}{0:>5}{name}{side}O{fixed_cost:>17.3f}{999:>7.1f}{zone:>2}20260101100000"


def step(offer, period, price, mw, block=0, group=0, least=0, ratio=0):
    place = f"{offer:>10}{0:>5}{period:>3}{block:>2}{1:>2}{group:>2}"
    return f"{place}{price:>17.3f}{mw:>7.1f}{least:>7.1f}{ratio:.3f}"


def capacities(periods=HOURS, day="10/01/2026"):
    """Portugal can take 30 MW, and Spain imports 1,010 from France."""
    rows = [f"{at};{day};2;-2.000,0;0;0;30,0;0;0;" for at in periods]
    rows += [f"{at};{day};3;-1.300,0;-1.010,0;0;900,0;0;0;" for at in periods]
    return ["Un título;;;", "", HEADER, *rows, ";;;;;;;;;"]


CAB = [head(1, "V"), head(2, "C", 5), head(3, "V", 2), head(4, "C", 2)]
CAB += [head(5, "V"), head(6, "V", fixed_cost=9000)]
SIMPLE = ((1, 50, 500), (2, 900, 1200), (3, 70, 500), (4, 900, 100))
DET = [step(offer, at, price, mw) for offer, price, mw in SIMPLE for at in HOURS]
DET += [step(5, at, 20, 40, block=1, group=1, ratio=1) for at in (1, 2)]
DET += [step(5, 1, 10, 40, block=2, group=1, ratio=1), step(6, 3, 10, 100, least=60)]
DET += [step(1, 25, 50, 500)]


@pytest.fixture
def run(tmp_path, capsys):
    """Import these rows. Gives the case and the summary, or else the refusal."""

    def run(*flags, cab=CAB, det=DET, borders=None, encoding="latin-1"):
        for name, rows in (("cab", cab), ("det", det), ("borders", borders or capacities())):
            (tmp_path / name).write_bytes("\r\n".join([*rows, ""]).encode(encoding))
        return imported(
            capsys, *(tmp_path / name for name in ("cab", "det", "borders", "to")), *flags
        )

    return run


def imported(capsys, cab, det, borders, folder, *flags):
    words = [cab, det, "--capacities", borders, "-o", folder, "--json", *flags]
    status, printed = main(["import", "omie", *map(str, words)]), capsys.readouterr()
    if status:
        assert status == 2
        assert not list(folder.glob("*"))
        return printed.err
    summary = json.loads(printed.out)
    [path] = summary["cases"]
    return load_case(path), summary


def test_a_made_up_day_is_imported_and_clears(run):
    case, summary = run()
    assert (summary["imported"], sum(summary["stayed_out"].values())) == (100, 1)
    assert (case.auction.id, case.auction.periods) == ("omie-2026-01-10", tuple(map(str, HOURS)))
    [plant] = case.complex_orders
    assert (plant.fixed_cost, plant.minimum) == (9000, {"3": 60})
    result = clear(case)
    assert result.periods["4"].prices == {"ES": 50, "PT": 70}
    # Spain makes its own 1,200 MW and Portugal's 30, less the 1,010 from France.
    assert result.awards["1-4-1"] == 220
    # The first block saves 2 x 40 x 30 and its rival 40 x 40. The plant would earn only 4,000.
    assert {name: block.ratio for name, block in result.blocks.items()} == {"5-B1": 1, "5-B2": 0}
    assert not any(result.schedules["6"].values())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_that_an_editor_saved_again_give_the_same_case(run, encoding):
    assert run(encoding=encoding)[0] == run()[0]


@pytest.mark.parametrize(
    ("periods", "day", "count", "minutes"),
    [
        (range(1, 24), "29/03/2026", 23, 60),
        ([f"H{hour}Q{quarter}" for hour in HOURS for quarter in range(1, 5)], "10/01/2026", 96, 15),
    ],
)
def test_the_capacities_give_the_days_periods(run, periods, day, count, minutes):
    det = [step(1, at, 50, 500) for at in range(1, count + 2)]
    case, summary = run(det=det, borders=capacities(periods, day))
    assert (len(case.auction.periods), case.auction.minutes) == (count, minutes)
    assert summary["imported"] == count
    assert "no step for 5 offers" in summary["notes"][0]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"cab": DET, "det": CAB}, "no row has the 94 columns of a CAB file"),
        ({"cab": [*CAB, head(1, "V")]}, "row 7: offer 1 is listed twice"),
        ({"cab": [*CAB, head(7, "X")]}, "row 7: the side is 'X'"),
        ({"cab": [*CAB, head(7, "V", 3)]}, "row 7: the zone is '3'"),
        ({"det": [*DET, step(9, 1, 5, 5)]}, "has no offer '9'"),
        ({"det": [*DET, DET[0][:40]]}, "row 102: it has 40 columns"),
        ({"det": [*DET, DET[0].replace("50.000", "   nan")]}, "the price is 'nan'"),
        ({"det": [*DET, DET[0]]}, "'1-1-1' is used 2 times"),
        ({"det": [*DET, step(1, 96, 5, 5)]}, "has 24 periods, so none is 96"),
        ({"det": [*DET, step(5, 3, 21, 5, 1, 1, ratio=1)]}, "block 1 of offer 5 has a price"),
        ({"det": DET[:3]}, "no offer is for period 4"),
        ({"borders": capacities(range(1, 24))}, "border 2 has no row for period 24"),
        ({"borders": capacities([*HOURS, 3])}, "already has a row for period 3"),
        ({"borders": capacities(day="31/02/2026")}, "is not a day"),
        ({"borders": ["Periodo;Fecha", "1;2"]}, "no column 'Frontera'"),
    ],
)
def test_files_that_do_not_fit_are_refused(run, files, cause):
    assert cause in run(**files)


def test_an_option_of_the_other_exchange_is_refused(run):
    assert "--fix-linked goes with import gme" in run("--fix-linked")


def test_omies_own_day_gives_its_prices_wherever_france_does_not_set_them(tmp_path, capsys):
    names = ("CAB", "DET", "capacidad_inter_pbc", "marginalpdbc")
    *files, marginal = (reference_data() / "omie" / f"{name}_20250621.1" for name in names)
    case, _ = imported(capsys, *files, tmp_path)
    assert (len(case.blocks), len(case.complex_orders)) == (19, 30)
    result = clear(case)
    rows = [line.split(";") for line in marginal.read_text().splitlines() if line[:4] == "2025"]
    published = {
        (row[3], zone): float(row[at]) for row in rows for zone, at in (("PT", 4), ("ES", 5))
    }
    cents_off = {
        (hour, zone): round(100 * abs(result.periods[hour].prices[zone] - price), 4)
        for (hour, zone), price in published.items()
    }
    assert (len(cents_off), sum(cents <= 1 for cents in cents_off.values())) == (48, 44)
    assert {hour for (hour, _), cents in cents_off.items() if cents > 1} == {"22", "23"}
    # In hour 16 both -0.01 and 0 clear the book, and the French link is not full either.
    assert {hour for (hour, _), cents in cents_off.items() if 0 < cents <= 1} <= {"16"}
    on = [block.ratio > 0 for block in result.blocks.values()]
    assert sum(on) + sum(any(mw.values()) for mw in result.schedules.values()) == 7
