"""A band around a resonance."""

from dataclasses import dataclass

from cryocal.config.experiment import SweepConfig

NARROWEST_SPAN_HZ = 500.0


@dataclass(frozen=True, order=True)
class Span:
    centre_hz: float
    width_hz: float

    def times(self, factor: float) -> "Span":
        return Span(self.centre_hz, self.width_hz * factor)

    def sweep(self, like: SweepConfig, **changes: float | None) -> SweepConfig:
        # Whole hertz, which every analyser can set exactly.
        half_hz = round(min(max(self.width_hz, NARROWEST_SPAN_HZ), self.centre_hz) / 2)
        edges = {"start_hz": float(round(self.centre_hz) - half_hz), "stop_hz": float(round(self.centre_hz) + half_hz)}
        return like.model_copy(update=edges | changes)
