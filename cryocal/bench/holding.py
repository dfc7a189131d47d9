"""Taking hold of a bench, and leaving it safe."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pyvisa

from cryocal.bench.apparatus import Bench, not_safe
from cryocal.bench.instruments import open_instruments
from cryocal.bench.ownership import model_and_serial, own
from cryocal.bench.signals import signals_raising
from cryocal.config.root import Config
from cryocal.errors import BenchError, InputError
from cryocal_drivers.by_hand import Operator
from cryocal_drivers.clock import Clock


@dataclass(frozen=True)
class Access:
    """The way to a bench's instruments, and to what is remembered of it."""

    manager: Callable[[], pyvisa.ResourceManager]
    clock: Clock
    state_folder: Path
    lock_folder: Path
    unique_serials: bool
    """Whether the analyser's serial number tells it from every other."""
    operator: Operator


@contextlib.contextmanager
def owned(
    config: Config, access: Access, purpose: str, kind: type[Bench] = Bench, *, to_make_safe: bool = False
) -> Iterator[Bench]:
    """A bench that is someone else's is refused here, where no way out makes it safe under its owner."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            own(config.bench.addresses.values(), access.lock_folder, purpose, even_unlocked=to_make_safe)
        )
        instruments = stack.enter_context(
            open_instruments(config.bench, access.manager, access.clock, access.operator, tolerant=to_make_safe)
        )
        stack.enter_context(signals_raising())
        bench = kind(config, instruments, access.clock, access.state_folder, access.lock_folder)
        stack.callback(setattr, bench, "_is_open", False)
        if access.unique_serials:  # an analyser has many addresses
            with contextlib.suppress(Exception):  # it comes up again, where the rest can be made safe
                bench._identify("vna")
            if "vna" in bench.identities:
                stack.enter_context(
                    own(
                        [model_and_serial(bench.identities["vna"])],
                        access.lock_folder,
                        purpose,
                        even_unlocked=to_make_safe,
                    )
                )
        yield bench


@contextlib.contextmanager
def hold_bench(config: Config, access: Access, purpose: str, kind: type[Bench] = Bench) -> Iterator[Bench]:
    """Own the instruments and identify them; on every way out, leave them safe."""
    with owned(config, access, purpose, kind) as bench:
        try:
            with bench._guarded():
                bench._take_over(config.bench.instruments)
            yield bench
            if problems := bench._stand_down(amplifiers=not config.bench.amplifiers_stay_on).problems:
                raise BenchError(not_safe(problems))
        except BaseException as error:
            bench._after_failure(error)
            raise
        finally:
            if not bench._is_down:  # a signal came between the failure and the safe state
                bench._stand_down(amplifiers=True)


@contextlib.contextmanager
def visit_bench(config: Config, access: Access, purpose: str) -> Iterator[Bench]:
    """`hold_bench` for someone who puts things back: a good way out, or a refusal, changes nothing more."""
    with owned(config, access, purpose) as bench:
        try:
            with bench._guarded():
                bench._take_over(config.bench.instruments)
                yield bench
        except InputError:
            raise
        except BaseException:
            if not bench._is_down:  # a signal came between the failure and the safe state
                bench._stand_down(amplifiers=True)
            raise
