"""Run a notebook so that a cell that hangs, floods or crashes fails alone.

This guards against accidents. It is not a sandbox.
"""

import ast
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psutil
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode, v4
from nbgrader.preprocessors import Execute

from .repair import is_test

MAX_OUTPUTS = 100
MAX_CHARACTERS = 20_000
GRACE_SECONDS = 10


@dataclass(frozen=True)
class Limits:
    """The seconds that one cell may take, and the megabytes that a notebook may hold."""

    seconds: int = 60
    megabytes: int = 2048


class Runner(Execute):
    """nbgrader's executor, on this Python whatever kernels are installed, with bounded output."""

    def create_kernel_manager(self) -> AsyncKernelManager:
        specs = KernelSpecManager(kernel_dirs=[])
        self.km = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
        return self.km

    def output(self, outs: list[NotebookNode], msg: dict[str, Any], *args: Any) -> Any:
        if msg["msg_type"] == "stream":
            room = MAX_CHARACTERS - sum(len(out.get("text", "")) for out in outs)
            if room <= 0:
                return None
            text = msg["content"]["text"]
            # nbgrader gives no marks for a test that writes to stderr, as any warning does.
            msg["content"].update(name="stdout", text=text[:room] + "\n[cut]" * (len(text) > room))
        if len(outs) >= MAX_OUTPUTS and msg["msg_type"] != "error":
            return None
        return super().output(outs, msg, *args)

    def on_cell_executed(self, **kwargs: Any) -> None:
        super().on_cell_executed(**kwargs)
        payload = kwargs["execute_reply"]["content"].get("payload", [])
        if any(item.get("source") == "ask_exit" for item in payload):
            raise DeadKernelError("exit() was called")


def kill(kernel: psutil.Process) -> None:
    """End a kernel and whatever it started."""
    with suppress(psutil.Error):
        for process in [*kernel.children(recursive=True), kernel]:
            with suppress(psutil.Error):
                process.kill()


def too_slow(limits: Limits) -> str:
    return f"stopped after {limits.seconds} s (an endless loop, or too slow)"


@contextmanager
def watch(kernel: psutil.Process, limits: Limits) -> Iterator[list[str]]:
    """Kill a kernel that outgrows its memory or outlasts its interrupt, and list the reason."""
    done = threading.Event()
    reasons: list[str] = []
    deadline = time.monotonic() + limits.seconds + GRACE_SECONDS

    def poll() -> None:
        while not reasons and not done.wait(0.05):
            with suppress(psutil.Error):
                family = [kernel, *kernel.children(recursive=True)]
                if sum(p.memory_info().rss for p in family) > limits.megabytes * 2**20:
                    reasons.append(f"stopped at {limits.megabytes} MB of memory")
            if time.monotonic() > deadline:
                reasons.append(too_slow(limits))
        if reasons:
            kill(kernel)

    thread = threading.Thread(target=poll, daemon=True)
    thread.start()
    try:
        yield reasons
    finally:
        done.set()
        thread.join()


def run_cell(runner: Runner, index: int, limits: Limits) -> tuple[str | None, bool]:
    """Run one cell. Return why it was stopped, if it was, and whether the kernel is still fit."""
    manager: Any = runner.km
    kernel = psutil.Process(manager.provisioner.pid)
    cell = runner.nb.cells[index]
    with watch(kernel, limits) as reasons:
        try:
            runner.execute_cell(cell, index)
        except CellTimeoutError:
            reasons.append(too_slow(limits))
        except DeadKernelError:
            reasons.append("Python ended (a crash, or a call of exit)")
    if reasons:
        kill(kernel)
        return reasons[0], False
    interrupted = any(out.get("ename") == "CellTimeoutError" for out in cell.get("outputs", []))
    return too_slow(limits) if interrupted else None, True


def definitions(source: str) -> str:
    """Return only the imports, functions and classes of a cell, and its literal constants."""
    try:
        statements = ast.parse(source).body
    except SyntaxError:
        return ""
    kinds = (ast.Import, ast.ImportFrom, ast.FunctionDef, ast.ClassDef)
    return "\n".join(
        ast.unparse(node)
        for node in statements
        if isinstance(node, kinds)
        or (isinstance(node, ast.Assign) and isinstance(node.value, ast.Constant))
    )


def execute(notebook: NotebookNode, limits: Limits) -> dict[int, str]:
    """Run a notebook in place in an empty folder. Return why cells were stopped, by index.

    When a kernel is lost, a new one repeats the earlier cells other than tests, and carries on.
    Of a cell that was stopped, it repeats only the definitions.
    """
    stopped: dict[int, str] = {}
    replay: dict[int, str] = {}
    pending = [k for k, cell in enumerate(notebook.cells) if cell.cell_type == "code"]
    while pending:
        queue = [*replay, *pending]
        cells = [v4.new_code_cell(source) for source in replay.values()]
        cells += [notebook.cells[k] for k in pending]
        runner = Runner(timeout=limits.seconds, record_timing=False, shutdown_kernel="immediate")
        runner.nb, runner.log.disabled = NotebookNode(cells=cells, metadata={}), True
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with tempfile.TemporaryDirectory() as folder, runner.setup_kernel(cwd=folder, **quiet):
            for position, k in enumerate(queue):
                cell, again = notebook.cells[k], k in replay
                reason, alive = run_cell(runner, position, limits)
                if reason:
                    stopped.setdefault(k, reason)
                    cell.outputs.append(error_output(f"This cell failed: {reason}."))
                if again and reason:
                    del replay[k]
                elif not again:
                    pending.remove(k)
                    if not is_test(cell):
                        replay[k] = definitions(cell.source) if reason else cell.source
                if not alive:
                    break
    return stopped


def error_output(message: str) -> NotebookNode:
    """Return the output that tells nbgrader and the student that a cell failed."""
    return v4.new_output("error", ename="Stopped", evalue=message, traceback=[message])
