"""Gateclose, an electricity exchange. What this module exports is public.

Each name is imported on first use, so that the command line starts without NumPy or Prefect.
"""

from importlib import import_module

from gateclose.shadowing import PACKAGES, check_not_shadowed

TYPE_CHECKING = False  # under `python -m`, even `typing` could come from the working folder
if TYPE_CHECKING:
    from clearing.sequence import clear
    from gateclose.client import Client
    from gateclose.files.cases import load_case

__all__ = ["Client", "clear", "load_case"]

_HOMES = {
    "Client": "gateclose.client",
    "clear": "clearing.sequence",
    "load_case": "gateclose.files.cases",
}


if not TYPE_CHECKING:  # or a type checker would pass any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'gateclose' has no attribute {name!r}")
        # Clearing a case needs no `flows`, which many users of Prefect have of their own.
        check_not_shadowed(PACKAGES if name == "Client" else ("schemas", "clearing"))
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
