"""Signals and time limits, which ask a run to checkpoint and end."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from mdtrans.errors import RunStopped

_SIGNALS = {signal.SIGINT: "Ctrl-C", signal.SIGTERM: "SIGTERM", signal.SIGHUP: "SIGHUP"}
_NOTICES = {signal.SIGUSR1: "SIGUSR1", signal.SIGUSR2: "SIGUSR2"}  # from schedulers, before a kill


class Stop:
    """Whether and why the run should end early."""

    def __init__(self, max_seconds: float | None) -> None:
        self.reason = ""
        self._deadline = None if max_seconds is None else time.monotonic() + max_seconds
        self._working_since: float | None = None

    def due(self) -> bool:
        """Return whether to stop. Call it after taking some steps.

        A run always gets half a second of steps, so that repeating it finishes under any limit.
        """
        now = time.monotonic()
        self._working_since = self._working_since or now
        if self._deadline and now > max(self._deadline, self._working_since + 0.5):
            self.reason = self.reason or "the time limit"
        return bool(self.reason)

    @property
    def worked(self) -> bool:
        """Whether the run has taken any steps."""
        return self._working_since is not None

    def check(self) -> None:
        """Raise RunStopped if a stop was asked for."""
        if self.reason:
            raise RunStopped(f"Stopped by {self.reason}. The same command goes on from here.")

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Let signals ask for a stop. A second Ctrl-C leaves at once, which loses no checkpoint."""

        def handle(number: int, _: FrameType | None) -> None:
            if number == signal.SIGINT and self.reason == _SIGNALS[signal.SIGINT]:
                os._exit(RunStopped.exit_status)
            self.reason = self.reason or (_SIGNALS | _NOTICES)[signal.Signals(number)]

        main = threading.current_thread() is threading.main_thread()
        # Under nohup SIGHUP is ignored, and must stay so.
        nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
        caught = [number for number in _SIGNALS if not (nohup and number == signal.SIGHUP)]
        caught += [number for number in _NOTICES if signal.getsignal(number) == signal.SIG_DFL]
        before = {number: signal.signal(number, handle) for number in caught if main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
