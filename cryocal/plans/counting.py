"""The count of a plan's steps in words, so that `plan` and `run` give it in the same way."""

from cryocal.plans.steps import Adapt, Locate, Plan


def is_guess(plan: Plan, count: int, done: int = 0) -> bool:
    """Return whether `count` includes steps that a rule may add, or depends on what the steps after `done` find."""
    to_come = (plan.steps[index] for index in range(done, len(plan.steps)))
    return count != len(plan.steps) or any(
        isinstance(step, Adapt) or (isinstance(step, Locate) and step.found_hz is None) for step in to_come
    )


def count_text(plan: Plan, count: int, done: int = 0) -> str:
    return f"about {count}" if is_guess(plan, count, done) else str(count)
