"""What a live monitor knows of its channels beside their samples."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Reception:
    """Channels are named as their signals are."""

    lags_s: Mapping[str, float] = field(default_factory=dict)  # how old the samples are that it gives as the present
    # Their next samples may only be late. Whether they are lost is for a watchdog with a clock to say.
    overdue: Collection[str] = ()
    failed: Sequence[str] = ()  # left out, as their analysis raises an error

    def lag_s(self, source: str) -> float:
        return max(self.lags_s.get(name, 0.0) for name in source.split("+"))


WHOLE = Reception()  # of a recording
