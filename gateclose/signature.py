"""In whose name this process acts as the operator."""

import getpass
import os

from schemas.orders import OPERATOR


def operator_name() -> str:
    """For the journal. Whoever can write to `control` is taken at its word."""
    try:
        return os.environ.get("GATECLOSE_OPERATOR", "").strip() or getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return OPERATOR
