"""The CPU time and memory of a stack's processes."""

import time
from collections.abc import Mapping
from contextlib import suppress

import psutil

MB = 2**20


def _stolen_s() -> float:
    return getattr(psutil.cpu_times(), "steal", 0.0)


def family(part: psutil.Process) -> list[psutil.Process]:
    """With its children, unless it has ended."""
    try:
        return [part, *part.children()]
    except psutil.NoSuchProcess:
        return []


class Meter:
    def __init__(self, pids: Mapping[str, int]) -> None:
        self._parts = {name: psutil.Process(pid) for name, pid in pids.items()}
        self._began, self._cpu_before_s = time.monotonic(), self._cpu_s()
        self._stolen_before_s = _stolen_s()
        self.memory_mb: list[dict[str, float]] = []

    def note_memory(self) -> None:
        """By proportional set size, so that pages which processes share count once."""
        sizes = dict.fromkeys(self._parts, 0.0)
        for name, part in self._parts.items():
            for process in family(part):
                with suppress(psutil.Error):
                    memory = process.memory_full_info()
                    sizes[name] += getattr(memory, "pss", memory.rss) / MB
        self.memory_mb.append(sizes)

    def cores(self) -> dict[str, float]:
        """The mean share of one core that each part has used since the start."""
        passed_s = time.monotonic() - self._began
        return {name: round((cpu_s - self._cpu_before_s[name]) / passed_s, 3) for name, cpu_s in self._cpu_s().items()}

    def stolen_cores(self) -> float:
        """What the host of a virtual machine has kept from it. Above a tenth, the delays say little of the product."""
        return round((_stolen_s() - self._stolen_before_s) / (time.monotonic() - self._began), 3)

    def _cpu_s(self) -> dict[str, float]:
        totals = dict.fromkeys(self._parts, 0.0)
        for name, part in self._parts.items():
            for process in family(part):
                with suppress(psutil.Error):
                    totals[name] += sum(process.cpu_times()[:4])  # its own, and that of its children which have ended
        return totals
