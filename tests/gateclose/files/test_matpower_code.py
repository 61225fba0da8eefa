"""The arithmetic that follows the matrices. Expected values are MATLAB's, worked out by hand."""

from itertools import cycle
from math import inf

import pytest

from gateclose import load_case
from gateclose.files.matpower import expressions
from gateclose.files.matpower.syntax import parse_matpower
from schemas import InputError
from tests.gateclose.files.damage import SCRAPS, codes_after_damage, damaged, never_hangs
from tests.support import ROOT

GRID = (ROOT / "tests/gateclose/files/samples/three-bus.m").read_text()
FEEDER = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[~, ~, BR_R, BR_X] = idx_brch;
ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
if mpc.baseMVA > 1, mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(0.8)); else, x = 1:3; end
mpc.gen(find(mpc.gen(:, 1) == 20), end - 1) = 70;
"""


def evaluated(code):
    return parse_matpower(f"m = [1 2 3; 4 5 6];\n{code}", "grid.m").rows("x", 0)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("mpc.x = 1 + 2 * 3 ^ 2 - 8 / 4 / 2", [[18]]),
        ("mpc.x = [-2^2, 2^-1, 2^3^2, 1.e1./4, - -1]", [[-4, 0.5, 64, 2.5, 1]]),
        ("a = 5; mpc.x = [a -1, a - 1, a-1, a (2), (a -1)]", [[5, -1, 4, 4, 5, 2, 4]]),
        ("mpc.x = [1 6/sqrt(9)\n 1/0 -Inf]", [[1, 2], [inf, -inf]]),
        ("mpc.x = m(end, [1 end]) .* m(1, 2:3)", [[8, 18]]),
        ("v = 9:-2:4; mpc.x = [v(end) v(1)]", [[5, 9]]),
        ("a = m'; b = a'; mpc.x = b(:, 1)'; % it's", [[1, 4]]),
        ("mpc.x = m; mpc.x(m(:, 1) > 1 & true, :) = 0", [[1, 2, 3], [0, 0, 0]]),
        ("mpc.x = m; mpc.x(end + 1, 2) = 7; mpc.x(1, :) = []", [[4, 5, 6], [0, 7, 0]]),
        ("mpc.x = m; m(1, 1) = 9; mpc.x(:, 2:3) = []", [[1], [4]]),
        ("mpc.x = [m(1, :); ones(1, size(m, 2))]", [[1, 2, 3], [1, 1, 1]]),
        ("mpc.x = [round(2.5) round(-2.5) max(1, 2) true + true]", [[3, -3, 2, 2]]),
        ("define_constants; c = idx_dcline; mpc.x = [ANGMIN PF APF c.LOSS1]", [[12, 14, 21, 17]]),
        ("[a b c d e f g h i j k l] = idx_brch; mpc.x = [k l]", [[11, 14]]),
        ("if 0\n if 1, m(end) = f(1); end\nelseif 1\n mpc.x = 2;\nelse\n mpc.x = 3;\nend", [[2]]),
        ("mpc.x = 1; if [1 0], mpc.x = 2; end", [[1]]),
        ("mpc.names = ['ab'; 'cd']; mpc.x = 1; return; mpc.x = 2;", [[1]]),
    ],
)
def test_arithmetic_is_matlabs(code, expected):
    assert evaluated(code) == expected


def test_a_feeder_in_ohms_is_converted(tmp_path):
    (path := tmp_path / "feeder.m").write_text(GRID + FEEDER)
    case = load_case(path, "ac")
    quantities = {order.id: order.quantity for order in case.orders}
    assert case.network.lines[0].reactance == pytest.approx(0.1 / 529)
    assert (quantities["load-30-q"], quantities["gen-2"]) == pytest.approx((54, 70))


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("mpc = scale_load(2, mpc);", "'scale_load' is neither a variable nor a function"),
        ("mpc.x = 1; mpc = 2;", "would replace all of 'mpc'"),
        ("disp('hello')", "'disp' is not evaluated"),
        ("for k = 1:3, m(k, 1) = 0; end", "'for' is not evaluated"),
        ("[a, b] = size(m);", "'size' is no idx_ function"),
        ("x = m * m';", "matrix algebra"),
        ("x = m + [1 2];", "joins 2 by 3 and 1 by 2"),
        ("x = m(3, 1);", "no row or column 3"),
        ("x = m(1.5, 1);", "no row or column 1.5"),
        ("m(:, 1) = [1 2 3];", "1 by 3 entries are assigned to 2 by 1"),
        ("a = 'text'; x = a + 1;", "'a' is not a matrix of numbers"),
        ("x = [1 2", "not complete"),
        ("if 1", "has no 'end'"),
        ("end; m = 1;", "follows the end of the function"),
        ("x = " + "(" * 1000, "nested more than 32 deep"),
        ("x = 1:1e12;", "20,000,000 entries"),
        ("x = (1:1e4) + (1:1e4)';", "20,000,000 entries"),
        ("m(1e6, 1e6) = 1;", "20,000,000 entries"),
        ("x = 1" + "+1" * 2000, "longer than 2,000 words"),
        ("x = 1:1e4;" * 11, "more than 100,000 entries"),
    ],
    ids=lambda text: text[:30],
)
def test_anything_else_is_refused_by_name_and_line(monkeypatch, code, cause):
    monkeypatch.setattr(expressions, "TOKENS_MAX", 2000)
    monkeypatch.setattr(expressions, "WORK_MAX", 100_000)
    with pytest.raises(InputError) as caught:
        evaluated(code)
    assert caught.value.code == "matpower_statement"
    assert caught.value.message.startswith("grid.m: line 2: ")
    assert cause in caught.value.message


@never_hangs
def test_a_mutated_file_gives_a_case_or_a_named_refusal(tmp_path):
    scraps = (*SCRAPS, *map(str.encode, (*"()[]{}:^~=", "end", "[]", "if", "...")))
    models, starts = cycle(("dc", "losses", "ac")), cycle((0, len(GRID)))
    codes = codes_after_damage(
        lambda path: load_case(path, next(models)),
        tmp_path / "grid.m",
        (GRID + FEEDER).encode(),
        600,
        lambda sound, draw: damaged(sound, draw, scraps, next(starts)),
    )
    assert {None, "matpower_statement", "invalid_matpower", "invalid_case"} <= codes
