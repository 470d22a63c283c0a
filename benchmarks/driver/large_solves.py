"""pipeamg-gpu beside GAMG and BoomerAMG beyond the caches, from a cold start; and peak memory."""

import math
import re
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from .programs import Build, measure
from .results import Measurement, Metrics, Results
from .tables import Row

EXPERIMENT = "large"
SYSTEMS = [
    f"{family}:{side}"
    for family, sides in (
        ("poisson", (500, 1000)),
        ("triangles", (500, 1000)),
        ("tetrahedra", (60, 100)),
        ("elasticity", (41, 69)),
    )
    for side in sides
]
MEMORY_SYSTEM = "poisson:1000"
# ICC's peak comes in its first iterations.
MIRRORED = {"icc": "-ksp_rtol 1e-3", "gamg": ""}
SITUATIONS = {
    "first_seconds": "First solve",
    "kept_seconds": "Same matrix",
    "seconds": "Scaled",
    "drift_seconds": "Drifting",
    "jump_seconds": "Jumping",
}
HEADER = ["System", "Rows", "Iterations, ours / GAMG", *SITUATIONS.values(), "Peak MB, ours / GAMG"]
MEMORY_HEADER = ["pipegpu with", "Peak MB", "Stock on one rank", "Stock on all cores"]
BANDWIDTH_HEADER = ["System", "Rows", "A cycle, ms", "Of the bandwidth", "The rest, ms", "Likewise"]
ROUNDS = 3
# A BoomerAMG whose whole process takes this much longer than GAMG's is stopped. What it has
# timed by then still counts.
PATIENCE = 1.25


def race(results: Results, build: Build, ranks: int, name: str, file: Path | None) -> None:
    samples: dict[tuple[str, str, str], list[float]] = {}

    def run(side: str, pc: str, count: int, more: str = "", limit: float | None = None) -> None:
        options = f"-system {file or name} -pc_type {pc} {more}"
        if pc == "icc" and count > 1:
            options += " -pc_type bjacobi -sub_pc_type icc"
        if side == "pipegpu":
            options += f" -dll_append {build.folder / 'libpipegpu.so'} -pipegpu_replace"
        found = Results()
        command = [*build.command("bench-large", count), *options.split()]
        view = measure(
            found, EXPERIMENT, name, "", count, command, seconds=limit, may_stop_early=True
        )
        metrics = {one.metric: one.value for one in found.measurements}
        if moved := re.search(r"a cycle streams (\S+) MB", "\n".join(view)):
            metrics["cycle_bytes"] = 1e6 * float(moved[1])
        for metric, value in metrics.items():
            samples.setdefault((side, f"{pc}/{count}", metric), []).append(value)

    def first_seconds(pc: str) -> float:
        return samples.get(("stock", f"{pc}/{ranks}", "first_seconds"), [math.inf])[0]

    for turn in range(ROUNDS):
        start = time.monotonic()
        run("stock", "gamg", ranks)
        limit = PATIENCE * (time.monotonic() - start)
        run("pipegpu", "pipeamg-gpu", 1, "-time_cycle")
        if turn == 0 or first_seconds("hypre") < 2 * first_seconds("gamg"):
            run("stock", "hypre", ranks, limit=limit)
    if name == MEMORY_SYSTEM:
        run("stock", "icc", ranks, MIRRORED["icc"])
        for pc, more in MIRRORED.items():
            run("stock", pc, 1, more)
            run("pipegpu", pc, 1, more)
    results.measurements += [
        Measurement(EXPERIMENT, name, *key, statistics.median(values))
        for key, values in samples.items()
    ]


def own_metrics(results: Results, name: str) -> Metrics:
    return results.contenders(EXPERIMENT, name, "pipegpu")["pipeamg-gpu/1"]


def peers(results: Results, name: str, pc: str) -> list[Metrics]:
    """From the fewest ranks to the most."""
    found = results.contenders(EXPERIMENT, name, "stock")
    keys = [key for key in found if key.startswith(f"{pc}/")]
    return [found[key] for key in sorted(keys, key=lambda key: int(key.split("/")[1]))]


def speed_ups(results: Results, name: str) -> list[float]:
    ours = own_metrics(results, name)
    stock = peers(results, name, "gamg") + peers(results, name, "hypre")
    return [
        min(peer.get(metric, math.inf) for peer in stock) / ours[metric] for metric in SITUATIONS
    ]


def rows(results: Results) -> Iterator[Row]:
    names = results.systems(EXPERIMENT)
    for name in names:
        ours = own_metrics(results, name)
        gamg = peers(results, name, "gamg")[-1]
        yield [
            name.split(":")[0],
            f"{ours['rows']:,.0f}",
            f"{ours['iterations']:.0f} / {gamg['iterations']:.0f}",
            *(f"{ratio:.1f}" for ratio in speed_ups(results, name)),
            f"{ours['peak_bytes'] / 1e6:,.0f} / {gamg['peak_bytes'] / 1e6:,.0f}",
        ]
    if names:
        columns = zip(*(speed_ups(results, name) for name in names), strict=True)
        means = (f"{statistics.geometric_mean(column):.1f}" for column in columns)
        yield ["Geometric mean", "", "", *means, ""]


def memory_rows(results: Results) -> Iterator[Row]:
    for key, ours in results.contenders(EXPERIMENT, MEMORY_SYSTEM, "pipegpu").items():
        pc = key.split("/")[0]
        stock = peers(results, MEMORY_SYSTEM, pc if pc in MIRRORED else "gamg")
        peaks = (peer["peak_bytes"] for peer in (stock[0], stock[-1]))
        shares = (f"{peak / 1e6:.0f} ({ours['peak_bytes'] / peak:.2f})" for peak in peaks)
        yield [f"`{pc}`", f"{ours['peak_bytes'] / 1e6:.0f}", *shares]


def bandwidth_rows(results: Results) -> Iterator[Row]:
    for name in results.systems(EXPERIMENT):
        ours = own_metrics(results, name)
        if "cycle_bytes" not in ours:
            continue
        bandwidth = results.contenders("device", "", "")["pipegpu/1/host"]["bandwidth"]
        row = [name.split(":")[0], f"{ours['rows']:,.0f}"]
        for part in ("cycle", "rest"):
            seconds, moved = ours[f"{part}_seconds"], ours[f"{part}_bytes"]
            row += [f"{seconds * 1e3:.1f}", f"{moved / seconds / bandwidth:.0%}"]
        yield row
