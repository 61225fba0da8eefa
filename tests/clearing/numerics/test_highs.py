"""What we assume of HiGHS."""

import subprocess
import sys

import numpy as np

from clearing.numerics.highs import LinearProgram
from tests.support import ROOT

OTHER_CALLER = """
import highspy, gateclose
other = highspy.Highs()
other.silent()
other.setOptionValue("threads", 3)
other.addVar(0, 1)
other.run()
print(gateclose.clear(gateclose.load_case("examples/1-one-zone.json")).prices)
"""


def test_another_caller_in_the_process_may_choose_its_own_threads():
    done = subprocess.run([sys.executable, "-c", OTHER_CALLER], cwd=ROOT, capture_output=True)
    assert done.stdout == b"{'Town': 55.0}\n", done.stderr


def test_dual_is_the_cost_of_raising_a_rows_bound():
    cost, most, row = np.array([10.0, 30.0]), np.full(2, 5.0), np.array([7.0])
    found = LinearProgram(cost, np.zeros(2), most, np.ones((1, 2)), row, row).solve()
    assert (found.values.tolist(), found.row_duals.tolist()) == ([5, 2], [30])


def test_program_without_columns_is_infeasible_if_a_row_excludes_zero():
    none, one = np.zeros(0), np.ones(1)
    assert LinearProgram(none, none, none, np.zeros((1, 0)), one, one).solve() is None
    assert LinearProgram(none, none, none, np.zeros((1, 0)), -one, one).solve() is not None


def test_a_matrix_of_zeros_has_its_rows_as_the_basis():
    none = np.zeros(2)
    program = LinearProgram(np.array([-1.0, 1.0]), none, none + 1, np.zeros((2, 2)), none, none)
    assert program.solve().values.tolist() == [1, 0]
    assert program.basic().tolist() == [False, False, True, True]
