"""What follows a failure on the bench: another try if the caller allows one, and otherwise the safe state."""

import contextlib
from collections.abc import Callable, Iterator

from cryocal.bench.manual_amplifiers import left_to_the_user
from cryocal.bench.safe_state import Outcome, SafeState, not_safe
from cryocal.bench.signals import signals_held
from cryocal.errors import BenchError, InputError, TransientFault, explain
from cryocal_drivers.errors import InstrumentError, LinkError, UpsetError


class Guard:
    """Everything that touches an instrument runs inside `protecting`."""

    def __init__(self, safe_state: SafeState, on_safe_state: Callable[[], None]) -> None:
        self._safe_state = safe_state
        self._on_safe_state = on_safe_state
        self._handled: BaseException | None = None
        self._is_open = True
        self._safe_state_was_tried = False
        self._allows_retries = False

    def close(self) -> None:
        """Refuse all further work, since the instruments are about to be released."""
        self._is_open = False

    def require_open(self) -> None:
        if not self._is_open:
            raise BenchError("This bench is closed. Use it inside its `with` block.")

    @contextlib.contextmanager
    def allowing_retries(self) -> Iterator[None]:
        """Within the block, a fault of a link or a lost setting only switches RF off, and raises `TransientFault`."""
        previous, self._allows_retries = self._allows_retries, True
        try:
            yield
        finally:
            self._allows_retries = previous

    @contextlib.contextmanager
    def protecting(self) -> Iterator[None]:
        """Go to the safe state if the block fails. A driver's error comes out as a `BenchError`."""
        self.require_open()
        self._safe_state_was_tried = False
        try:
            yield
        except InputError:
            raise  # refused before anything moved
        except InstrumentError as error:
            if self._allows_retries and isinstance(error, LinkError | UpsetError):
                self._prepare_to_retry()
                raise TransientFault(str(error)) from error
            failure = BenchError(str(error))
            self.handle_failure(failure)
            raise failure from error
        except BaseException as error:
            if not (self._allows_retries and isinstance(error, TransientFault)):
                self.handle_failure(error)
            raise

    def handle_failure(self, error: BaseException) -> None:
        """Go to the safe state, once for each error, and add a note to the error if that fails."""
        if error is not self._handled:
            self._handled = error
            if problems := self.make_safe(after=error).problems:
                error.add_note(not_safe(problems))
            if not isinstance(error, InputError):
                for sentence in left_to_the_user(self._safe_state.config):
                    error.add_note(sentence)

    def make_safe_unless_tried(self) -> None:
        """Go to the safe state if a signal came between a failure and its handling."""
        if not self._safe_state_was_tried:
            self.make_safe()

    def make_safe(
        self, *, amplifiers: bool = True, any_heat: bool = False, after: BaseException | None = None
    ) -> Outcome:
        """Go to the safe state with signals held. `after` is the error that led here."""
        self._on_safe_state()
        outcome = None
        try:
            with signals_held():
                outcome = self._safe_state.reach(amplifiers=amplifiers, any_heat=any_heat)
                self._safe_state_was_tried = True
        except BaseException as signalled:  # a signal that was held must not hide the error or the warning
            if isinstance(after, Exception):
                signalled.add_note(f"Before that: {explain(after)}")
            if outcome is not None and amplifiers:
                self._handled = signalled
                if outcome.problems:
                    signalled.add_note(not_safe(outcome.problems))
            raise
        return outcome

    def _prepare_to_retry(self) -> None:
        # The amplifiers stay as they are: a ramp would change the gain that the calibration has measured.
        vna = self._safe_state.instruments.vna
        vna.forget_setup()
        with contextlib.suppress(InstrumentError):
            vna.rf_off()
        if (pump := self._safe_state.instruments.pump) is not None:
            with contextlib.suppress(InstrumentError):
                pump.rf_off()
