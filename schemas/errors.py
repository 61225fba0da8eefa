"""The ways in which Gateclose says no."""


class GatecloseError(Exception):
    """A refusal or failure. `code` is a stable name; `message` gives the place and the cause."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]"


class InputError(GatecloseError, ValueError):
    """The input cannot be used as it stands."""


class ClearingError(GatecloseError):
    """The input is sound but has no result: no balanced point, no convergence, no time left."""
