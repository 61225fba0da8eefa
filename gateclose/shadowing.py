"""Keeping a user's `schemas.py`, `clearing.py` or `flows.py` from being taken for ours.

This module runs before the working folder is off the path, so it imports only what Python
has loaded already.
"""

import os
import sys
from importlib.util import find_spec

PACKAGES = ("schemas", "clearing", "flows")
_HOME = os.path.realpath(__file__.rsplit(os.sep, 2)[0])


def leave_working_folder() -> None:
    """Import nothing from the working folder, in this process or in any that it starts.

    A working folder that holds this very package, as a checkout does, is kept.
    """
    os.environ["PYTHONSAFEPATH"] = "1"
    given = os.environ["PYTHONPATH"].split(os.pathsep) if os.environ.get("PYTHONPATH") else []
    try:
        here = os.path.realpath("")
    except FileNotFoundError:
        return  # it has been deleted, so there is nothing in it
    # In full, since a child may run in another folder.
    kept = [folder for folder in map(os.path.realpath, given) if folder != here]
    if here == _HOME:
        kept.insert(0, here)
    else:
        sys.path[:] = [folder for folder in sys.path if os.path.realpath(folder) != here]
    os.environ["PYTHONPATH"] = os.pathsep.join(kept)


def check_not_shadowed(packages: tuple[str, ...]) -> None:
    """Raise an ImportError that names whatever Python would import in place of our packages."""
    for name in packages:
        spec = find_spec(name)
        if spec is None or _is_ours(spec.origin, name):
            continue
        found = spec.origin or next(iter(spec.submodule_search_locations or [name]))
        raise ImportError(
            f"{found} hides Gateclose's own package {name!r}: rename it, or keep it off the path"
            " of the program that uses Gateclose",
            name=name,
            path=found,
        )


def _is_ours(file: str | None, package: str) -> bool:
    return os.path.realpath(file or "") == os.path.realpath(f"{_HOME}/{package}/__init__.py")
