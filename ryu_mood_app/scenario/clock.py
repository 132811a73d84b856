"""Turns a scenario's times into epochs, which is how often the controller decides and the results are cut."""

from __future__ import annotations

from dataclasses import dataclass

from ryu_mood_app.analysis.window import parse_seconds
from ryu_mood_app.scenario.yaml_fields import Field


@dataclass
class Clock:
    epoch_s: float
    epochs: int  # of the whole run
    warnings: list[str]

    def epoch_of(self, field: Field) -> int:
        seconds = field.read(parse_seconds)
        epochs = round(seconds / self.epoch_s)
        if abs(epochs * self.epoch_s - seconds) > 1e-6:
            mend = "for finer times, set `epoch` under `options`"
            self.warnings.append(field.at(f"rounded to {epochs * self.epoch_s:g}s, a whole epoch; {mend}"))
        return epochs

    def span(self, field: Field) -> int:
        if not (epochs := self.epoch_of(field)):
            raise field.error(f"this must be at least one epoch, which is {self.epoch_s:g}s")
        return epochs

    def moment(self, field: Field) -> int:
        """An epoch within the run."""
        if (epoch := self.epoch_of(field)) >= self.epochs:
            end = f"{self.epochs * self.epoch_s:g}s"
            raise field.error(f"the run is over at {end}; choose an earlier time, or a longer `duration`")
        return epoch
