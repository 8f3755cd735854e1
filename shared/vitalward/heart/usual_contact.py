"""How an ECG lead or a PPG looks while it reads well. Light to import, as it is part of the stored state."""

from dataclasses import dataclass

SINKING, RISING = 0.8, 1.03  # at each look; an artefact that passes for beats must not become the usual
SETTLING_S = 16  # after one channel has saturated, others of its kind that lose their beats have been moved too


@dataclass(slots=True)
class Contact:
    """Sizes are in the signal's unit, and 0 until it has read well."""

    size: float = 0.0  # peak to peak
    level: float = 0.0
    roughness: float = 0.0  # the usual swing within a fiftieth of a second, which is mostly hum
    height: float = 0.0  # of its beats, as the detector measures them
    is_unseated: bool = False  # it has been moved, and given no rate since
    settling_s: int = 0

    def learn(self, now: "Contact") -> None:
        self.size, self.height = _towards(self.size, now.size), _towards(self.height, now.height)
        self.level, self.roughness = now.level, now.roughness


def _towards(usual: float, now: float) -> float:
    return min(max(now, SINKING * usual), RISING * usual) if usual else now
