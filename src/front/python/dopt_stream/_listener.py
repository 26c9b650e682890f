"""What a running job tells the user: warnings, notes for the log, and a progress bar."""

from __future__ import annotations

import contextlib
import inspect
import logging
import sys
import threading
import time
import warnings
from typing import Any, TextIO

from ._errors import DoptWarning

# A shorter job shows no bar.
QUIET_SECONDS = 1.0
BAR_WIDTH = 24


class Listener:
    """The extension module calls this about ten times a second, on the thread that started the job."""

    def __init__(self, quiet: bool) -> None:
        self._started = time.monotonic()
        self._bar = None if quiet else _bar_for_this_thread()

    def warn(self, text: str) -> None:
        warn(text)

    def note(self, text: str) -> None:
        logging.getLogger("dopt_stream").info("%s", text)

    def progress(self, stage: str, share: float) -> None:
        seconds = time.monotonic() - self._started
        if self._bar is not None and seconds >= QUIET_SECONDS:
            self._bar.show(stage or "opening", share, seconds)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.clear()


def warn(text: str) -> None:
    """Warns at the line that called into this package."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
        level += 1
    warnings.warn(text, DoptWarning, stacklevel=level)


class _TerminalBar:
    def __init__(self, terminal: TextIO) -> None:
        self._terminal = terminal
        self._width = 0

    def show(self, stage: str, share: float, seconds: float) -> None:
        bar = ("#" * round(share * BAR_WIDTH)).ljust(BAR_WIDTH, "-")
        line = f"{stage:>14} {bar} {share:4.0%} {seconds:.0f} s"
        self._width = max(self._width, len(line))
        self._write("\r" + line.ljust(self._width))

    def clear(self) -> None:
        if self._width:
            self._write("\r" + " " * self._width + "\r")

    def _write(self, text: str) -> None:
        # A terminal that has gone must not end a long job.
        with contextlib.suppress(OSError, ValueError):
            self._terminal.write(text)
            self._terminal.flush()


class _NotebookBar:
    def __init__(self) -> None:
        self._handle: Any = None

    def show(self, stage: str, share: float, seconds: float) -> None:
        text = f"{stage}, {seconds:.0f} s"
        content = {"text/html": f'<progress value="{share:.3f}"></progress> {text}', "text/plain": text}
        if self._handle is None:
            self._handle = sys.modules["IPython.display"].display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)

    def clear(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/html": "", "text/plain": ""}, raw=True)


def _bar_for_this_thread() -> _TerminalBar | _NotebookBar | None:
    # The bars of several threads would write over one another.
    if threading.current_thread() is not threading.main_thread():
        return None
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel") and "IPython.display" in sys.modules:
        return _NotebookBar()
    with contextlib.suppress(AttributeError, ValueError):
        if sys.stderr.isatty():
            return _TerminalBar(sys.stderr)
    return None
