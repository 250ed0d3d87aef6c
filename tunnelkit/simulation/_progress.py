"""A progress bar that shows only for long work that somebody is watching, and leaves no trace."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

DELAY = 1.0  # seconds of work before a bar appears


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    """Yield a function to call, now and then, with the fraction of the work that is done."""
    began = time.monotonic()
    draw: Callable[[str], None] | None = None

    def report(done: float) -> None:
        nonlocal draw
        elapsed = time.monotonic() - began
        if elapsed >= DELAY:
            from tqdm import tqdm  # quick work need not wait for this import

            draw = draw or cleanup.enter_context(_line())
            layout = "simulating {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            done = min(max(done, 0), 1)
            draw(tqdm.format_meter(done, 1, elapsed, ncols=60, ascii=" #", bar_format=layout))

    with ExitStack() as cleanup:
        yield report


@contextmanager
def _line() -> Iterator[Callable[[str], None]]:
    """Yield a function that rewrites one line of output, and wipe that line at the end."""
    in_worker = (
        threading.current_thread() is not threading.main_thread()
        or multiprocessing.parent_process() is not None
    )
    if not in_worker and _notebook_has_reader():
        from IPython.display import display

        # The output starts and ends empty, so a saved notebook holds nothing to show or compare.
        output: Any = display({}, raw=True, display_id=True)
        try:
            yield lambda text: output.update({"text/plain": text}, raw=True)
        finally:
            output.update({}, raw=True)
    elif not in_worker and sys.stderr is not None and sys.stderr.isatty():
        try:
            yield lambda text: print("\r" + text, end="", file=sys.stderr, flush=True)
        finally:
            print("\r" + " " * 60 + "\r", end="", file=sys.stderr, flush=True)
    else:
        yield lambda text: None


def _notebook_has_reader() -> bool:
    """Whether a Jupyter front end sent this cell. Unlike nbval or nbconvert, it accepts input."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel: Any = getattr(shell, "kernel", None)
    request = kernel.get_parent() if hasattr(kernel, "get_parent") else {}
    return bool(request.get("content", {}).get("allow_stdin"))
