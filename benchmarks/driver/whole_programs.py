"""Races unchanged programs with and without -pipegpu_replace, from their start to their end."""

import math
import os
import re
import shlex
import statistics
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .programs import ENVIRONMENT, Build
from .results import Measurement, Results
from .tutorials import TUTORIALS

EXPERIMENT = "programs"
ROUNDS = 3
NUMBER = re.compile(r"(?<![\w.])[-+]?\d+\.?\d*(?:e[-+]?\d+)?")


@dataclass(frozen=True)
class Run:
    seconds: float  # inside KSPSolve() and PCSetUp(), on the slowest rank
    wall_seconds: float
    iterations: int
    output: str


def run(command: Sequence[str], folder: Path) -> Run:
    start = time.perf_counter()
    done = subprocess.run(
        command, cwd=folder, env={**os.environ, **ENVIRONMENT}, capture_output=True, text=True
    )
    wall_seconds = time.perf_counter() - start
    clocks = re.findall(r"solve-clock (\S+) ([1-9]\d*) (\d+)", done.stderr)
    if done.returncode != 0 or not clocks:
        raise RuntimeError(f"{shlex.join(command)} failed or was not timed:\n{done.stderr[:2000]}")
    seconds = max(float(clock[0]) for clock in clocks)
    return Run(seconds, wall_seconds, int(clocks[0][2]), done.stdout)


def print_alike(first: str, second: str) -> bool:
    """The same words, and the same numbers to three digits, but for norms that are all rounding."""
    numbers = zip(NUMBER.findall(first), NUMBER.findall(second), strict=False)
    return NUMBER.sub("", first).split() == NUMBER.sub("", second).split() and all(
        math.isclose(float(a), float(b), rel_tol=1e-3, abs_tol=1e-9) for a, b in numbers
    )


def race(results: Results, build: Build, all_ranks: Sequence[int], name: str) -> None:
    tutorial = next(tutorial for tutorial in TUTORIALS if tutorial.name == name)
    folder = build.folder.resolve() / "tutorials"
    program = [str(tutorial.build(folder)), *tutorial.options.split()]
    plugin = ["-dll_append", str(folder.parent / "libpipegpu.so"), "-pipegpu_replace"]
    for ranks in all_ranks:
        launcher = [*build.launcher, "-n", str(ranks)] if ranks > 1 else []
        pairs = [
            (run([*launcher, *program], folder), run([*launcher, *program, *plugin], folder))
            for _ in range(ROUNDS)
        ]
        for side, runs in zip(("stock", "pipegpu"), zip(*pairs, strict=True), strict=True):
            metrics = {
                "seconds": statistics.median(one.seconds for one in runs),
                "wall_seconds": statistics.median(one.wall_seconds for one in runs),
                "iterations": runs[0].iterations,
                "agrees": all(print_alike(one.output, pairs[0][0].output) for one in runs),
            }
            results.measurements += [
                Measurement(EXPERIMENT, name, side, str(ranks), metric, float(value))
                for metric, value in metrics.items()
            ]


def programs_table(results: Results) -> str:
    """Each side has the better of its counts of ranks."""
    values: dict[tuple[str, str, str], dict[str, float]] = {}
    for one in results.measurements:
        if one.experiment == EXPERIMENT:
            values.setdefault((one.system, one.solver, one.metric), {})[one.contender] = one.value
    names = [tutorial.name for tutorial in TUTORIALS if (tutorial.name, "stock", "agrees") in values]
    if not names:
        return ""

    def gain(name: str, metric: str) -> float:
        stock, ours = (min(values[name, side, metric].values()) for side in ("stock", "pipegpu"))
        return stock / ours

    def gain_on_one_rank(name: str) -> float:
        stock, ours = (values[name, side, "seconds"] for side in ("stock", "pipegpu"))
        return stock[min(stock, key=int)] / ours[min(ours, key=int)]

    lines = [
        "| Program | Stock's solve, s | Speed-up | Both on one rank | Whole process | Iterations | Output |",
        "|---|---|---|---|---|---|---|",
    ]
    for name in sorted(names, key=lambda name: -gain(name, "seconds")):
        times = values[name, "pipegpu", "seconds"]
        ranks = min(times, key=times.__getitem__)
        stock, ours = (values[name, side, "iterations"][ranks] for side in ("stock", "pipegpu"))
        output = "same" if all(values[name, "pipegpu", "agrees"].values()) else "DIFFERS"
        lines.append(
            f"| {name} | {min(values[name, 'stock', 'seconds'].values()):.2f} "
            f"| {gain(name, 'seconds'):.2f} | {gain_on_one_rank(name):.2f} "
            f"| {gain(name, 'wall_seconds'):.2f} | {stock:.0f} / {ours:.0f} | {output} |"
        )
    solve, wall = (
        statistics.geometric_mean([gain(name, metric) for name in names]) for metric in ("seconds", "wall_seconds")
    )
    serial = statistics.geometric_mean([gain_on_one_rank(name) for name in names])
    lines.append(f"| Geometric mean | | {solve:.2f} | {serial:.2f} | {wall:.2f} | | |")
    return "\n".join(lines) + "\n"
