"""An auction whose solve or audit fails is cleared again by the plain route before it is lost."""

from collections.abc import Callable
from decimal import Context, localcontext

from clearing.audit import audit
from clearing.numerics.route import plain_route
from schemas import Case, ClearingError, GatecloseError, Result
from schemas.result import Notice

_FINDINGS_SHOWN = 5


def by_either_route(attempt: Callable[[], Result]) -> Result:
    """The result of `attempt`, which solves and audits. One from the plain route says so."""
    try:
        return attempt()
    except Exception as error:
        if not _may_be_numerical(error):
            raise
        cause = str(error) if isinstance(error, GatecloseError) else repr(error)
        try:
            with plain_route():
                result = attempt()
        except ClearingError as second:
            if str(second) == cause:
                raise
            message = f"{second.message}. That was the plain route; the usual one ended in: {cause}"
            raise ClearingError(second.code, message) from error
    message = f"This result comes from the plain route, since the usual one failed: {cause}"
    notices = (*result.notices, Notice(code="second_route", message=message))
    return result.model_copy(update={"route": "plain", "notices": notices})


def audited(case: Case, result: Result) -> Result:
    """The same result, if it passes its audit."""
    # The audit adds up money, and the calling program may have lowered the precision of decimals.
    with localcontext(Context(prec=60)):
        findings = audit(case, result)
    if not findings:
        return result
    shown = "; ".join(map(str, findings[:_FINDINGS_SHOWN]))
    raise ClearingError("audit_failed", f"the result failed its audit, and is withheld: {shown}")


def _may_be_numerical(error: Exception) -> bool:
    """A slower route cannot mend bad input, or a lack of time or memory."""
    if isinstance(error, GatecloseError):
        return isinstance(error, ClearingError) and error.code != "time_limit"
    return not isinstance(error, MemoryError | ImportError)
