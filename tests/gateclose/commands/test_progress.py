import pytest

from gateclose.commands._progress import progress


@pytest.mark.parametrize(
    ("steps", "plain", "shown"), [(50, False, "." * 50 + "\n"), (50, True, ""), (0, False, "")]
)
def test_progress_in_a_pipe_takes_one_line_at_most(capsys, steps, plain, shown):
    with progress(steps, plain) as bar:
        for number in range(steps):
            bar.begin(f"auction {number}")
    assert capsys.readouterr() == ("", shown)
