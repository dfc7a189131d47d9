"""Everything from which a calibration is solved. This is what a saved calibration holds."""

from dataclasses import dataclass, replace

from cryocal.arrays import Mask
from cryocal.calibration.fixtures import Deembedded, Fixture
from cryocal.calibration.kit import CalibrationKit, RawStandards
from cryocal.calibration.methods import method_named
from cryocal.calibration.result import Correction


@dataclass(frozen=True)
class Recipe:
    method: str
    measured: RawStandards
    kit: CalibrationKit
    fixtures: tuple[Fixture, ...] = ()
    simulated: bool = False

    def solve(self) -> Correction:
        calibration = method_named(self.method).solve(self.measured, self.kit)
        calibration.recipe = replace(self, fixtures=())
        for fixture in self.fixtures:
            calibration = with_fixture(calibration, fixture)
        return calibration

    def within(self, inside: Mask) -> "Recipe":
        """Return the recipe for some of its frequencies."""
        measured, terms = self.measured, self.measured.switch_terms
        return replace(
            self,
            measured=RawStandards(
                measured.frequency_hz[inside],
                {name: s[inside] for name, s in measured.s.items()},
                terms and (terms[0][inside], terms[1][inside]),
            ),
            fixtures=tuple(fixture.within(inside) for fixture in self.fixtures),
        )


def recipe_of(calibration: Correction) -> Recipe | None:
    return calibration.recipe if isinstance(calibration.recipe, Recipe) else None


def with_fixture(calibration: Correction, fixture: Fixture) -> Correction:
    moved = Deembedded(calibration, fixture)
    if recipe := recipe_of(calibration):
        moved.recipe = replace(recipe, fixtures=(*recipe.fixtures, fixture))
    return moved
