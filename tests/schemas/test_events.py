import json
import random

import pytest

from schemas import InputError
from schemas.events import read_json


def test_a_repeated_key_is_refused_however_it_is_spelt_and_nothing_else_is():
    chance = random.Random(1)
    spellings = {"a": ['"a"', r'"\u0061"'], ":": ['":"', r'"\u003a"', r'"\u003A"'], "b": ['"b"']}

    def make(depth):
        """The text of a value, and whether an object in it repeats a key."""
        if depth == 0 or chance.random() < 0.4:
            return chance.choice(["1", *spellings[":"]]), False
        keys = chance.choices(list(spellings), k=chance.randint(0, 3))
        inner = [make(depth - 1) for _ in keys]
        pairs = (f"{chance.choice(spellings[k])}:{v[0]}" for k, v in zip(keys, inner, strict=True))
        repeats = len(set(keys)) < len(keys) or any(each[1] for each in inner)
        return "[{" + ",".join(pairs) + "}]", repeats

    for text, repeats in (make(3) for _ in range(2000)):
        if repeats:
            with pytest.raises(InputError, match=r"gives the key '.' \d times"):
                read_json(text.encode())
        else:
            assert read_json(text.encode()) == json.loads(text)
