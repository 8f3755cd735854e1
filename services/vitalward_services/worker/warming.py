"""Compiles the detectors into Numba's cache. Run as a module, it does so for a container's image."""

import numpy as np

from vitalward.monitoring import monitor
from vitalward.signals import SignalKind
from vitalward.wire import Channel, Chunk
from vitalward.wire.assembly import assemble
from vitalward_services.compiling import SECOND_HALF, turn_to_compile


def compile_detectors(*, second_half_first: bool = False) -> None:
    """Now, so that no alarm waits for it."""
    if second_half_first:
        with turn_to_compile(SECOND_HALF):
            monitor.warm_up_windows()
    with turn_to_compile():
        monitor.warm_up()
        apart = [Chunk("", 0, start_us, {"x": Channel(1.0, np.zeros(1))}) for start_us in (0, 10**7)]
        assemble(apart, {"x": SignalKind.ECG}, 0)


def compile_everything() -> None:
    """Also what only a night needs."""
    from vitalward.simulator import simulate_night
    from vitalward.sleep.night import score_night

    compile_detectors()
    score_night(simulate_night("textile-belts", 3700).signals)


if __name__ == "__main__":
    compile_everything()
