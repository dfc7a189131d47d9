"""Taking hold of a bench, and leaving it safe."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pyvisa

from cryocal.bench.apparatus import Apparatus
from cryocal.bench.instruments import open_instruments
from cryocal.bench.ownership import model_and_serial, own
from cryocal.bench.safe_state import not_safe
from cryocal.bench.signals import signals_raising
from cryocal.config.root import Config
from cryocal.errors import BenchError, InputError
from cryocal_drivers.by_hand import Operator
from cryocal_drivers.clock import Clock


@dataclass(frozen=True)
class Access:
    """How to reach a bench's instruments, and where its records are kept."""

    manager: Callable[[], pyvisa.ResourceManager]
    clock: Clock
    state_folder: Path
    """This account's own folder."""
    lock_folder: Path
    """The folder that all accounts share, for locks and the position of the switches."""
    unique_serials: bool
    """Whether the analyser's serial number tells it from every other. Simulated analysers all have the same."""
    operator: Operator
    only_after: tuple[int, ...] = ()
    """If given, the bench is refused unless one of these processes was the last to hold it."""


@contextlib.contextmanager
def owned(config: Config, access: Access, purpose: str, *, to_make_safe: bool = False) -> Iterator[Apparatus]:
    """Lock and open the instruments. A bench in use is refused here, so that it is not made safe under its owner.

    With `to_make_safe`, neither a lock that cannot be written nor a faulty driver is a reason to refuse.
    """
    with contextlib.ExitStack() as stack:

        def lock(names: Iterable[str], only_after: tuple[int, ...] = ()) -> None:
            stack.enter_context(
                own(names, access.lock_folder, purpose, even_unlocked=to_make_safe, only_after=only_after)
            )

        lock(config.bench.addresses.values(), access.only_after)
        instruments = stack.enter_context(
            open_instruments(config.bench, access.manager, access.clock, access.operator, tolerant=to_make_safe)
        )
        stack.enter_context(signals_raising())
        bench = Apparatus(config, instruments, access.clock, access.operator, access.state_folder, access.lock_folder)
        stack.callback(bench.guard.close)
        if access.unique_serials:  # one analyser can be reached by several addresses
            with contextlib.suppress(Exception):  # the error comes again later, when the rest can be made safe
                bench.identify("vna")
            if "vna" in bench.identities:
                lock([model_and_serial(bench.identities["vna"])])
        yield bench


@contextlib.contextmanager
def hold_bench(config: Config, access: Access, purpose: str) -> Iterator[Apparatus]:
    """Own and identify the instruments, and leave them in the safe state however the block ends."""
    with owned(config, access, purpose) as bench:
        try:
            bench.take_over(config.bench.instruments)
            yield bench
            if problems := bench.guard.make_safe(amplifiers=not config.bench.amplifiers_stay_on).problems:
                raise BenchError(not_safe(problems))
        except BaseException as error:
            bench.guard.handle_failure(error)
            raise
        finally:
            bench.guard.make_safe_unless_tried()


@contextlib.contextmanager
def visit_bench(
    config: Config, access: Access, purpose: str, roles: Iterable[str] | None = None
) -> Iterator[Apparatus]:
    """Own the instruments, and leave them as the block leaves them. Only a failure leads to the safe state.

    `roles` are the instruments that must answer, by default all of them.
    """
    with owned(config, access, purpose) as bench:
        try:
            with bench.guard.protecting():
                bench.take_over(config.bench.instruments if roles is None else roles)
                yield bench
        except InputError:
            raise
        except BaseException:
            bench.guard.make_safe_unless_tried()
            raise
