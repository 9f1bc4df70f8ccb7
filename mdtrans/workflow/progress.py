"""Telling the user how far a run is: a bar on a terminal, a line now and then elsewhere."""

import sys
import time
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path

from mdtrans.deck.wall_time import format_duration
from mdtrans.storage.folder import LOG

_LINE_SECONDS = 30.0


class Progress(ExitStack):
    """Writes to the log in `folder` and, unless `quiet`, to standard error."""

    def __init__(self, folder: Path, quiet: bool) -> None:
        super().__init__()
        self.folder, self._quiet, self._bar = folder, quiet, None
        self._origin: tuple[float, float] | None = None  # time and work done when steps began
        self._first_done: float | None = None
        self._next_line = time.monotonic() + _LINE_SECONDS / 6
        if not quiet and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            doing = progress.TextColumn("{task.description}", markup=False)
            left = progress.TextColumn("{task.fields[left]}", markup=False)
            columns = doing, progress.BarColumn(), progress.TaskProgressColumn(), left
            bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
            self._bar = self.enter_context(bar)
            self._task = bar.add_task("starting", total=1.0, left="")

    def log(self, text: str, show: bool = True) -> None:
        """Write a line. Losing it, on a full disk or a closed pipe, must not end the run."""
        with (
            suppress(OSError),
            open(self.folder / LOG, "a", encoding="utf-8", errors="replace") as f,
        ):
            f.write(f"{datetime.now():%Y-%m-%d %H:%M:%S} {text}\n")
        if show and not self._quiet:
            with suppress(OSError):
                print(text, file=sys.stderr, flush=True)

    def update(self, done: float, whole: float, doing: str, after_time: str) -> None:
        """Show how much of the `whole` work is `done`. The whole may change."""
        now, share, left = time.monotonic(), done / whole, ""
        if self._first_done is None:
            self._first_done = done
        elif self._origin is None and done > self._first_done:
            self._origin = now, done
        elif self._origin and done > self._origin[1] and now > self._origin[0] + 0.5:
            rate = (done - self._origin[1]) / (now - self._origin[0])
            left = f"{format_duration((whole - done) / rate)} {after_time}"
        doing = doing if self._origin else "compiling (only the first run needs to)"
        if self._bar:
            self._bar.update(self._task, completed=share, description=doing, left=left)
        if now > self._next_line:
            self.log(f"{share:.0%} done, {doing}" + f", {left}" * bool(left), show=not self._bar)
            self._next_line = now + _LINE_SECONDS
