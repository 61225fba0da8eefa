"""Seeded damage to a sample. Whatever it does, a reader must give a value or an InputError."""

import os
import random
import re
from contextlib import contextmanager
from pathlib import Path
from resource import RLIMIT_AS, getpagesize, getrlimit, setrlimit

import pytest

from schemas import InputError

FACTOR = int(os.environ.get("GATECLOSE_DAMAGE_FACTOR", "1"))
"""A longer search multiplies every test's trials by this."""
MEMORY_MAX_BYTES = 2**31
SCRAPS = (
    *(b"", b"-", b"0", b"-1", b"Inf", b"NaN", b"e308", b"1e308", b"1e-320", b"9" * 10, b"9" * 5000),
    *(
        b"\0",
        b"\xff",
        b"\n",
        b'"',
        b"'",
        b";",
        b",",
        b"[",
        b"<",
        b"..",
        b"24:00",
        b"\xc2\xb2",
    ),
)
never_hangs = pytest.mark.timeout(60 * FACTOR)


def damaged(sound, draw, scraps=SCRAPS, start=0):
    """With up to three changes from `start` on, each to a few bytes, to a word or to a line."""
    content = bytearray(sound)
    for _ in range(draw.randint(1, 3)):
        pattern = draw.choice((rb"(?s)..?", rb"[\w.]+", rb"[\w.]+", rb"\W", rb".*\n"))
        if not (parts := [*re.compile(pattern).finditer(bytes(content), start)]):
            continue
        old, other = draw.choice(parts), draw.choice(parts)[0]
        new = draw.choice((draw.choice(scraps), draw.choice(scraps), other, draw.randbytes(1)))
        # A file in fixed columns is read further if the damage keeps its width.
        content[slice(*old.span())] = new.rjust(len(old[0])) if draw.random() < 0.5 else new
    return bytes(content)


def codes_after_damage(read, path, sound, trials, damage=damaged, named=None):
    """The codes of the refusals, and None for a value. Each refusal names the file, or `named`."""
    draw, codes = random.Random(path.name), set()
    path.write_bytes(sound)
    assert read(path)
    with _bounded_memory():
        for _ in range(trials * FACTOR):
            path.write_bytes(damage(sound, draw))
            try:
                read(path)
            except InputError as error:
                assert error.message.startswith(str(named or path))
                codes.add(error.code)
            else:
                codes.add(None)
    return codes


@contextmanager
def _bounded_memory():
    """Only Linux says how much address space is in use."""
    before, usage = getrlimit(RLIMIT_AS), Path("/proc/self/statm")
    if usage.exists() and before[0] < 0:
        used = int(usage.read_text().split()[0]) * getpagesize()
        setrlimit(RLIMIT_AS, (used + MEMORY_MAX_BYTES, before[1]))
    try:
        yield
    finally:
        setrlimit(RLIMIT_AS, before)
