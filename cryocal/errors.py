"""Errors whose message is meant for the user."""


class CryocalError(Exception):
    """Something failed for a reason that the message explains."""


class InputError(CryocalError, ValueError):
    """A configuration, file or argument is wrong. Nothing was changed."""


class BenchError(CryocalError):
    """The bench is in use, or an interlock or check stopped it."""


class TransientFault(BenchError):
    """A fault after which the step may be tried again."""


class PauseRequested(TransientFault):
    """Ends a wait, because the user has asked for a pause. The step is begun again afterwards."""


class CalibrationWarning(UserWarning):
    """The standards do not behave as the calibration method assumes."""


def explain(error: BaseException) -> str:
    """A sentence or two for the user, with any notes added on the way up."""
    if isinstance(error, CryocalError):
        text = str(error)
    elif isinstance(error, KeyboardInterrupt | SystemExit):
        text = "Interrupted."
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    else:
        text = f"Unexpected {type(error).__name__}: {error}"
    return "\n".join([text, *getattr(error, "__notes__", [])])
