"""Compare today's cryocal with a snapshot of the release. Additions are allowed; removals and changes are not."""

import json
import math

from compat.surface import RELEASED

# The release left the junction's asymmetry out of the first error, and Student's t out of the other two.
_WIDENED = ("photons_err", "qc_err", "ql_err")


def released(name):
    return json.loads((RELEASED / f"{name}.json").read_bytes())


def differences(old, new, where="", *, tolerance=1e-9, shapes=False):
    """What `old` holds and `new` does not.

    With `shapes`, both come from `surface.shape`, where a null stands for a value that was absent this time.
    """
    if shapes and (old is None or (new is None and isinstance(old, str))):
        return []
    if isinstance(old, dict) and isinstance(new, dict):
        found = [f"{where}/{key} is gone" for key in old if key not in new]
        pairs = [(old[key], new[key], f"{where}/{key}") for key in old if key in new]
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            return [f"{where} had {len(old)} items, and has {len(new)}"]
        found, pairs = [], [(each, new[index], f"{where}/{index}") for index, each in enumerate(old)]
    else:
        return [] if _is_same(old, new, where, tolerance) else [f"{where} was {old!r}, and is {new!r}"]
    return found + [text for pair in pairs for text in differences(*pair, tolerance=tolerance, shapes=shapes)]


def _is_same(old, new, where, tolerance):
    if not (isinstance(old, float) and isinstance(new, int | float)):
        return old == new
    if where.endswith(_WIDENED) and new > old:
        return True
    if where.endswith("fr_hz"):  # a resonance is a millionth of its frequency wide
        tolerance = min(tolerance, 1e-9)
    return math.isclose(old, new, rel_tol=tolerance, abs_tol=1e-12)


def broken_calls(old, new, where):
    """Why a call that fitted the signature `old` may not fit `new`, or may mean something else."""
    found = []
    for name, (position, default) in old.items():
        if name not in new:
            found.append(f"{where} has lost the parameter {name}")
        elif position not in (None, new[name][0]):
            found.append(f"{where} has moved the parameter {name}")
        elif default not in (None, new[name][1]):
            found.append(f"{where} has changed the default of {name} from {default} to {new[name][1]}")
    return found + [f"{where} now requires {name}" for name in new if name not in old and new[name][1] is None]


def broken_flags(old, new, where):
    """Why a command line that fitted the flags `old` may not fit `new`, or may mean something else."""
    found = [f"{where} now requires {name}" for name in new if new[name]["required"] and name not in old]
    for name, was in old.items():
        if (now := new.get(name)) is None:
            found.append(f"{where} has lost {name}")
        elif not (
            now["values"] in (was["values"], -1)
            and (now["repeats"] or not was["repeats"])
            and (was["required"] or not now["required"])
            and was["default"] in (None, now["default"])
            and (not now["choices"] or set() < set(was["choices"]) <= set(now["choices"]))
        ):
            found.append(f"{where} {name} was {was}, and is {now}")
    return found
