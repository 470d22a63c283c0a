"""Races LU and Cholesky with and without -pipegpu_replace_direct, a first solve in each process."""

import statistics
from collections.abc import Iterator, Sequence

from .programs import Build, measure
from .results import Measurement, Results
from .tables import Row

EXPERIMENT = "direct"
# The factorisation, and the system's options for bench-direct
SYSTEMS = {
    "Poisson, 3D": ("cholesky", "-system cube:47"),
    "Elasticity, 3D": ("cholesky", "-system elasticity:33"),
    "The same, with its modes": ("cholesky", "-system elasticity:33 -modes"),
    "Poisson, 2D": ("cholesky", "-system square:500"),
    "Poisson, small": ("cholesky", "-system square:50"),
    "Poisson, 3D, 200 solves": ("cholesky", "-system cube:30 -solves 200"),
    "Helmholtz, indefinite": ("lu", "-system square:300 -shift -0.01"),
    "Stokes": ("lu", "-system stokes:130"),
}
ROUNDS = 3
# PETSc's own factors of a large solid take minutes, and a slower peer decides nothing.
PATIENCE = 2


def race(results: Results, build: Build, all_ranks: Sequence[int], name: str) -> None:
    factorisation, system = SYSTEMS[name]

    def once(ranks: int, package: str, more: str, limit: float | None) -> dict[str, float]:
        options = f"{system} -pc_type {factorisation} -pc_factor_mat_solver_type {package} {more}"
        options += " -pc_factor_mat_ordering_type nd" if package == "petsc" else ""
        found = Results()
        command = [*build.command("bench-direct", ranks), *options.split()]
        measure(found, EXPERIMENT, name, "", ranks, command, seconds=limit)
        return {one.metric: one.value for one in found.measurements}

    best = None
    for ranks, package in [*((ranks, "mumps") for ranks in all_ranks), (1, "petsc")]:
        runs: dict[str, list[dict[str, float]]] = {"stock": [], "pipegpu": []}
        try:
            for _ in range(ROUNDS):
                runs["stock"].append(once(ranks, package, "", best and 5 + PATIENCE * best))
                runs["pipegpu"].append(once(ranks, package, "-pipegpu_replace_direct", None))
        except TimeoutError:
            continue
        best = min(best or 1e9, *(run["seconds"] for run in runs["stock"]))
        for side, samples in runs.items():
            for metric in samples[0]:
                value = statistics.median(sample[metric] for sample in samples)
                contender = f"{package}/{ranks}"
                results.measurements.append(
                    Measurement(EXPERIMENT, name, side, contender, metric, value)
                )


def rows(results: Results) -> Iterator[Row]:
    """Each side has the best of the packages and of the counts of ranks."""
    for name in results.systems(EXPERIMENT):
        (peer, stock), (_, ours) = (
            min(results.contenders(EXPERIMENT, name, side).items(), key=lambda c: c[1]["seconds"])
            for side in ("stock", "pipegpu")
        )
        yield [
            name,
            f"{stock['rows']:,.0f}",
            f"{stock['seconds']:.3g} ({peer})",
            f"{stock['seconds'] / ours['seconds']:.2f}",
            f"{stock['backward_error']:.0e} / {ours['backward_error']:.0e}",
        ]
