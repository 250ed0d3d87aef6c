"""Time the simulation engine beside rebop, GillesPy2 and a plain direct method in numba.

The peers are listed in benchmarks/requirements.txt, and GillesPy2 needs a C++ compiler. Compile
times are left out.
"""

import contextlib
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

import gillespy2
import numba
import numpy as np
import rebop
from timing import at_least, at_most, print_table, side_by_side

import tunnelkit as tk

MODEL, N, T_MAX, RUNS = tk.Model(r1=0.96, r2=0.91, u1=0.01, u2=0.01), 300, 2000, 256
RARE, RARE_N, RARE_RUNS = tk.Model(r1=1.0, r2=1.1, u1=1e-7, u2=1e-3), 400, 1024
EVENTS = [(i, j) for i in range(3) for j in range(3) if i != j]


@numba.njit
def direct_method(
    r1: float,
    r2: float,
    u1: float,
    u2: float,
    N: int,
    t_max: float,
    runs: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, int]:
    """Return the final n0 of each run and the number of events in all."""
    final, events = np.empty(runs), 0
    for run in range(runs):
        n0, n1, n2, t = N, 0, 0, 0.0
        while n2 < N:
            fitness = n0 + r1 * n1 + r2 * n2
            b0 = (1 - u1) * n0 / fitness
            b1 = (u1 * n0 + (1 - u2) * r1 * n1) / fitness
            b2 = (u2 * r1 * n1 + r2 * n2) / fitness
            end01 = b1 * n0
            end10 = end01 + b0 * n1
            end02 = end10 + b2 * n0
            end20 = end02 + b0 * n2
            end12 = end20 + b2 * n1
            total = end12 + b1 * n2
            t -= math.log(1 - rng.random()) / total
            if t > t_max:
                break
            x = rng.random() * total
            if x < end01:
                n0, n1 = n0 - 1, n1 + 1
            elif x < end10:
                n1, n0 = n1 - 1, n0 + 1
            elif x < end02:
                n0, n2 = n0 - 1, n2 + 1
            elif x < end20:
                n2, n0 = n2 - 1, n0 + 1
            elif x < end12:
                n1, n2 = n1 - 1, n2 + 1
            else:
                n2, n1 = n2 - 1, n1 + 1
            events += 1
        final[run] = n0
    return final, events


def plain(
    m: tk.Model = MODEL, N: int = N, runs: int = RUNS, t_max: float = T_MAX
) -> tuple[np.ndarray, int]:
    return direct_method(m.r1, m.r2, m.u1, m.u2, N, float(t_max), runs, np.random.default_rng(1))


def ours(
    m: tk.Model = MODEL, N: int = N, runs: int = RUNS, t_max: float = T_MAX, threads: int = 1
) -> tk.simulation.Ensemble:
    return tk.simulation.ensemble(m, N, runs, rng=1, t_max=t_max, threads=threads)


def rate(i: int, j: int) -> str:
    """The rate of i -> j as a formula, which is how the peers take it."""
    m, (a0, a1, a2) = MODEL, MODEL.a
    births = [f"{a0}*n0", f"({m.u1}*n0 + {a1}*n1)", f"({m.u2 * m.r1}*n1 + {a2}*n2)"]
    return f"n{i}*{births[j]}/(n0 + {m.r1}*n1 + {m.r2}*n2)"


def with_rebop() -> Callable[[], list[int]]:
    system = rebop.Gillespie()
    for i, j in EVENTS:
        system.add_reaction(rate(i, j), [f"n{i}"], [f"n{j}"])
    start = {"n0": N, "n1": 0, "n2": 0}
    return lambda: [
        int(system.run(start, tmax=T_MAX, nb_steps=1, rng=seed)["n0"][-1]) for seed in range(RUNS)
    ]


def with_gillespy2() -> Callable[[], list[int]]:
    # Its build looks for scons on the PATH, and this environment may not have been activated.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    model = gillespy2.Model(name="moran")
    for i, n in enumerate([N, 0, 0]):
        model.add_species(gillespy2.Species(name=f"n{i}", initial_value=n, mode="discrete"))
    for i, j in EVENTS:
        change = {"reactants": {f"n{i}": 1}, "products": {f"n{j}": 1}}
        model.add_reaction(
            gillespy2.Reaction(name=f"replace{i}{j}", propensity_function=rate(i, j), **change)
        )
    model.timespan(np.array([0.0, T_MAX]))
    solver = gillespy2.SSACSolver(model=model)
    return lambda: [run["n0"][-1] for run in solver.run(number_of_trajectories=RUNS, seed=1)]


def seconds_to_stop(job: Callable[[], object]) -> float:
    """Press Ctrl-C during a job; return how long it takes until all its threads have ended."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    press = threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT])
    began = time.perf_counter()
    press.start()
    with contextlib.suppress(KeyboardInterrupt):
        job()
    for thread in set(threading.enumerate()) - {threading.main_thread()}:
        if not thread.daemon:
            thread.join()
    return time.perf_counter() - began - press.interval


def main() -> None:
    final, events = plain()
    ours(runs=1)
    tk.simulation.trajectory(MODEL, N, 1)
    finals = {"plain numba direct method": final, "tunnelkit": ours().final_states[:, 0]}
    seconds = side_by_side({"plain numba direct method": plain, "tunnelkit": ours}, repeats=5)
    for name, job in [("rebop", with_rebop()), ("GillesPy2, C++ solver", with_gillespy2())]:
        began = time.perf_counter()
        finals[name] = np.array(job())
        seconds[name] = time.perf_counter() - began

    # On a shared host, both cores are seldom undisturbed for the whole of a try.
    threads = side_by_side({"one": ours, "two": lambda: ours(threads=2)}, repeats=50)
    rare_work = (RARE, RARE_N, RARE_RUNS, math.inf)
    rare = side_by_side({"plain": lambda: plain(*rare_work), "ours": lambda: ours(*rare_work)})
    steep = tk.Model(r1=0.8, r2=0.7, u1=0.01, u2=0.01)
    stop = max(
        seconds_to_stop(lambda: tk.simulation.ensemble(steep, 400, 256, t_max=1e8)),
        seconds_to_stop(lambda: tk.simulation.trajectory(steep, 400, 1e10)),
    )

    rows = [
        at_least(f"Speed over {name}, one thread", seconds[name] / seconds["tunnelkit"], target)
        for name, target in [
            ("rebop", 60),
            ("GillesPy2, C++ solver", 60),
            ("plain numba direct method", 6),
        ]
    ]
    rows += [
        at_least("Speed over the plain method, rare mutation", rare["plain"] / rare["ours"], 1),
        at_least("Speed of two threads over one", threads["one"] / threads["two"], 1.7),
        at_most("Time to stop after Ctrl-C", stop, 1),
    ]
    print_table("Simulation", rows)
    exact = tk.exact.distribution(MODEL, N, T_MAX).sum(axis=1) @ np.arange(N + 1)
    print_table(
        f"The work: {RUNS} runs of N = {N} to t = {T_MAX}, about {events:.2g} events",
        [
            (
                name,
                f"{seconds[name]:.3g}",
                f"{seconds[name] / events * 1e9:.3g}",
                f"{np.mean(n0):.0f} +- {np.std(n0) / math.sqrt(RUNS):.0f}",
            )
            for name, n0 in finals.items()
        ],
        header=("Engine", "Seconds", "ns per event", f"Mean final n0 (exactly {exact:.0f})"),
    )


if __name__ == "__main__":
    main()
