"""Which channels are a shirt's. Light to import."""

from collections.abc import Mapping, Sequence

from vitalward.signals import Signal, SignalKind
from vitalward.wire.profiles import PROFILES

COILS = tuple(PROFILES["main-shirt"])  # the first lies over the heart


def is_shirt(kinds: Mapping[str, str]) -> bool:
    """Whether a device with these channels is a shirt. A chair has coils of the same names, but fewer."""
    return all(kinds.get(name) == SignalKind.MI for name in COILS)


def shirt_coils(signals: Sequence[Signal]) -> list[Signal]:
    """The four coils in order, from the signals of one device. One that sent nothing is there, with no samples."""
    # Beside another device's coils, a name may have been given a number: "coil1 (2)".
    found = {signal.name.partition(" (")[0]: signal for signal in signals if signal.kind is SignalKind.MI}
    absent_rate_hz = PROFILES["main-shirt"][COILS[0]].usual_rate_hz
    return [found.get(name) or Signal(name, SignalKind.MI, absent_rate_hz, []) for name in COILS]
