"""Child processes that are restarted when they die, and that die with their parent."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

RESTART_AFTER_S = 1.0
STOP_WITHIN_S = 10.0
LOG_BYTES = 20 * 2**20  # then it moves to NAME.log.1, replacing the one before

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


class Child:
    def __init__(
        self,
        name: str,
        command: Sequence[str | Path],
        folder: Path,
        *,
        stop_signal: signal.Signals = signal.SIGTERM,
        interrupts: bool = False,
        **popen_options: Any,
    ) -> None:
        """Start it, with its output in `folder/logs` and its process id in `folder/run`.

        Unless it `interrupts`, it waits for a free core when woken. Else each query would stop the worker that asks.
        """
        self.name = name
        self.log_path, self._pid_path = folder / "logs" / f"{name}.log", folder / "run" / f"{name}.pid"
        self._command, self._stop_signal, self._options = command, stop_signal, popen_options
        self._niceness, self._interrupts = 0, interrupts
        for path in (self.log_path, self._pid_path):
            path.parent.mkdir(mode=0o700, exist_ok=True)
        self._start()

    @property
    def exit_code(self) -> int | None:
        return self._process.poll()

    def keep_running(self) -> bool:
        """Start it again if it has died. True if that was done; what cannot be done now is tried at the next call."""
        with suppress(OSError):
            self._trim_log()
        if self.exit_code is None or time.monotonic() - self._started_at < RESTART_AFTER_S:
            return False
        try:
            self._start()
        except OSError:
            return False
        return True

    def give_way(self, niceness: int) -> None:
        """From now on, and after each restart."""
        self._niceness, pid = niceness, self._process.pid
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, pid, level := os.nice(0) + niceness)
            # Linux shares the CPU between sessions first, and each child has its own.
            Path(f"/proc/{pid}/autogroup").write_text(str(min(level, 19)))

    def last_words(self) -> str:
        return "\n".join(self.log_path.read_text(errors="replace").splitlines()[-8:])

    def ask_to_stop(self) -> None:
        self._process.send_signal(self._stop_signal)

    def await_stop(self) -> None:
        try:
            self._process.wait(STOP_WITHIN_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._pid_path.unlink(missing_ok=True)

    def _trim_log(self) -> None:
        if self.log_path.stat().st_size > LOG_BYTES:
            with suppress(OSError):  # on a full disk, the room is worth more than the copy
                shutil.copyfile(self.log_path, f"{self.log_path}.1")
            self.log_path.write_bytes(b"")

    def _start(self) -> None:
        self._started_at = time.monotonic()
        with self.log_path.open("ab") as log:
            self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C goes to the parent alone, which stops its children in order
                preexec_fn=self._in_the_child,
                **self._options,
            )
        self.give_way(self._niceness)
        with suppress(OSError):  # the child matters more than the note of it
            self._note_pid()

    def _note_pid(self) -> None:
        """In place, which needs no room on a full disk; and of one length, so that a reader never finds it cut."""
        with os.fdopen(os.open(self._pid_path, os.O_WRONLY | os.O_CREAT, 0o644), "w") as file:
            file.write(f"{self._process.pid:<10}\n")

    def _in_the_child(self) -> None:
        if _prctl:
            _prctl(_PR_SET_PDEATHSIG, int(self._stop_signal))
            with suppress(OSError):
                if not self._interrupts:
                    os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def stop_together(children: Sequence[Child]) -> None:
    for child in children:
        child.ask_to_stop()
    for child in children:
        child.await_stop()
