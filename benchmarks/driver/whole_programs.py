"""Races unchanged programs, from their start to their end, with and without each switch."""

import math
import os
import re
import shlex
import statistics
import subprocess
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from .programs import ENVIRONMENT, Build
from .results import Measurement, Results
from .tables import Row
from .tutorials import TUTORIALS

EXPERIMENT = "programs"
SWITCHES = ("-pipegpu_replace", "-pipegpu_replace_pc")
SIDES = ("stock", *SWITCHES)
HEADER = [
    "Program",
    "Stock's solve, s",
    "Speed-up",
    "On one rank",
    "Whole process",
    "Iterations, stock / pipegpu",
    "Output",
]
ROUNDS = 5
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


def ends_alike(first: str, second: str) -> bool:
    """With another preconditioner the way differs. So this takes the last line of each form that
    both print, without its counts, and numbers under 1e-5 as converged norms."""

    def last_of_each_form(output: str) -> dict[str, list[float]]:
        return {
            " ".join(NUMBER.sub("", line).split()): [
                float(number) for number in NUMBER.findall(line) if not number.isdigit()
            ]
            for line in output.splitlines()
        }

    ours, stock = last_of_each_form(first), last_of_each_form(second)
    return (
        bool(ours) == bool(stock)
        and ours.keys() <= stock.keys()
        and all(
            math.isclose(a, b, rel_tol=1e-3, abs_tol=1e-5)
            for form, numbers in ours.items()
            for a, b in zip(numbers, stock[form], strict=False)
        )
    )


def race(results: Results, build: Build, all_ranks: Sequence[int], name: str) -> None:
    tutorial = next(tutorial for tutorial in TUTORIALS if tutorial.name == name)
    folder = build.folder.resolve() / "tutorials"
    program = [str(tutorial.build(folder)), *tutorial.options.split()]
    plugin = ["-dll_append", str(folder.parent / "libpipegpu.so")]
    for ranks in all_ranks:
        launcher = [*build.launcher, "-n", str(ranks)] if ranks > 1 else []
        all_runs: dict[str, list[Run]] = {side: [] for side in SIDES}
        for turn in range(ROUNDS):
            # A process finds the memory as the last one left it, so the order changes.
            for side in SIDES if turn % 2 == 0 else reversed(SIDES):
                options = [*plugin, side] if side in SWITCHES else []
                all_runs[side].append(run([*launcher, *program, *options], folder))
        for side, runs in all_runs.items():
            alike = ends_alike if side == SWITCHES[1] else print_alike
            metrics = {
                "seconds": statistics.median(one.seconds for one in runs),
                "wall_seconds": statistics.median(one.wall_seconds for one in runs),
                "iterations": runs[0].iterations,
                "agrees": all(alike(one.output, all_runs["stock"][0].output) for one in runs),
            }
            results.measurements += [
                Measurement(EXPERIMENT, name, side, str(ranks), metric, float(value))
                for metric, value in metrics.items()
            ]


def by_ranks(results: Results, name: str, side: str, metric: str) -> dict[int, float]:
    found = results.contenders(EXPERIMENT, name, side)
    return {int(ranks): metrics[metric] for ranks, metrics in found.items()}


def speed_ups(results: Results, name: str, switch: str) -> tuple[float, float, float]:
    """With the better of each side's counts of ranks, on one rank, and for the whole process."""
    sides = ("stock", switch)
    stock, ours = (by_ranks(results, name, side, "seconds") for side in sides)
    whole = [min(by_ranks(results, name, side, "wall_seconds").values()) for side in sides]
    fewest = min(stock)
    best = min(stock.values()) / min(ours.values())
    return best, stock[fewest] / ours[fewest], whole[0] / whole[1]


def rows(results: Results, switch: str) -> Iterator[Row]:
    ratios = {name: speed_ups(results, name, switch) for name in results.systems(EXPERIMENT)}
    names = sorted(ratios, key=ratios.__getitem__, reverse=True)
    for name in names:
        times = by_ranks(results, name, switch, "seconds")
        ranks = min(times, key=times.__getitem__)
        counts = (by_ranks(results, name, side, "iterations") for side in ("stock", switch))
        yield [
            name,
            f"{min(by_ranks(results, name, 'stock', 'seconds').values()):.2f}",
            *(f"{ratio:.2f}" for ratio in ratios[name]),
            " / ".join(f"{count[ranks]:,.0f}" for count in counts),
            "same" if all(by_ranks(results, name, switch, "agrees").values()) else "differs",
        ]
    if names:
        means = map(statistics.geometric_mean, zip(*ratios.values(), strict=True))
        yield ["Geometric mean", "", *(f"{mean:.2f}" for mean in means), "", ""]
