"""The rows of the tables on time to solution, and on mirrored preconditioners."""

from collections.abc import Iterator, Sequence

from .results import (
    MULTIGRIDS,
    SHORT_RACES,
    SHORT_TOLERANCES,
    SOLUTION_RACES,
    SOLVER_TITLES,
    Metrics,
    Results,
)
from .tables import Row, is_mesh, label, mean_and_worst, short

RACE_TITLES = [f"{SOLVER_TITLES[solver]}, {pc}" for solver, pc in SOLUTION_RACES]
EVERY_PC = ("default", "icc", "jacobi", *MULTIGRIDS)
OWN_AMG = ("pipeamg-gpu",)
FIRST_BUILD, FIRST_BUILD_REMARK = "pipegpu/", ", pipegpu on the system's PETSc only"
SITUATIONS = {
    "seconds": "New values",
    "kept_seconds": "Same matrix",
    "first_seconds": "First solve",
}


def speedup(
    results: Results, system: str, solver: str, pc: str, metric: str, side: str = "pipegpu"
) -> float | None:
    peer = results.best(f"solution-{pc}", system, solver, "petsc", metric=metric)
    own = results.best(f"solution-{pc}", system, solver, side, metric=metric)
    return peer[1] / own[1] if peer and own else None


def raced_systems(results: Results) -> list[str]:
    return list(dict.fromkeys(s for pc in EVERY_PC for s in results.systems(f"solution-{pc}")))


def summary(results: Results) -> Iterator[Row]:
    systems = raced_systems(results)
    for side, remark in (("pipegpu", ""), (FIRST_BUILD, FIRST_BUILD_REMARK)) if systems else ():
        for metric, title in SITUATIONS.items():
            columns = [
                [speedup(results, s, *race, metric, side) for s in systems]
                for race in SOLUTION_RACES
            ]
            yield [title + remark, *(mean_and_worst([r for r in c if r]) for c in columns)]


def by_system(results: Results) -> Iterator[Row]:
    for system in raced_systems(results):
        cells = []
        for solver, pc in SOLUTION_RACES:
            ratios = [speedup(results, system, solver, pc, metric) for metric in SITUATIONS]
            if peer := results.best(f"solution-{pc}", system, solver, "petsc"):
                shown = ", ".join(f"{ratio:.2f}" for ratio in ratios if ratio)
                cells.append(f"{short(peer[1] * 1e3)} ms: {shown or 'only the peer converges'}")
            else:
                cells.append("")
        if any(cells):
            yield [label(results, system), *cells]


def fastest(
    results: Results, system: str, pcs: Sequence[str], side: str, metric: str
) -> tuple[float, str] | None:
    """The least time over these preconditioners and all solvers, and which they were."""
    times = [
        (best[1], f"{solver}, {pc}")
        for pc in pcs
        for solver in SOLVER_TITLES
        if (best := results.best(f"solution-{pc}", system, solver, side, metric=metric))
    ]
    return min(times, default=None)


def ratio_of_bests(
    results: Results,
    system: str,
    stock: Sequence[str],
    ours: Sequence[str],
    metric: str,
    side: str = "pipegpu",
) -> float | None:
    peer = fastest(results, system, stock, "petsc", metric)
    own = fastest(results, system, ours, side, metric)
    return peer[0] / own[0] if peer and own else None


def elliptic_meshes(results: Results) -> list[str]:
    meshes = filter(is_mesh, results.systems("solution-pipeamg-gpu"))
    return [name for name in meshes if not name.startswith("convection")]


def headline(results: Results, side: str = "pipegpu") -> Iterator[Row]:
    everything, elliptic = raced_systems(results), elliptic_meshes(results)
    for title, systems, stock, ours in (
        ("Each side's best preconditioner", everything, EVERY_PC, EVERY_PC),
        ("Jacobi on both sides", everything, ["jacobi"], ["jacobi"]),
        ("Elliptic meshes, `gamg` on both sides", elliptic, ["gamg"], ["gamg"]),
        ("Elliptic meshes, `pipeamg-gpu` and the best multigrid", elliptic, MULTIGRIDS, OWN_AMG),
    ):
        columns = [
            [ratio_of_bests(results, system, stock, ours, metric, side) for system in systems]
            for metric in SITUATIONS
        ]
        cells = [mean_and_worst([ratio for ratio in column if ratio]) for column in columns]
        if any(cells):
            yield [title, *cells]


def ratios_text(results: Results, system: str, stock: Sequence[str], ours: Sequence[str]) -> str:
    ratios = [ratio_of_bests(results, system, stock, ours, metric) for metric in SITUATIONS]
    return ", ".join(f"{ratio:.2f}" for ratio in ratios if ratio)


def best_choices(results: Results) -> Iterator[Row]:
    for system in raced_systems(results):
        sides = [fastest(results, system, EVERY_PC, s, "seconds") for s in ("petsc", "pipegpu")]
        cells = [f"{best[1]}: {short(best[0] * 1e3)} ms" if best else "none" for best in sides]
        yield [label(results, system), *cells, ratios_text(results, system, EVERY_PC, EVERY_PC)]


def multigrid(results: Results) -> Iterator[Row]:
    for system in elliptic_meshes(results):
        peer = fastest(results, system, MULTIGRIDS, "petsc", "seconds")
        yield [
            label(results, system),
            ratios_text(results, system, ["gamg"], ["gamg"]),
            f"{peer[1]}: {short(peer[0] * 1e3)} ms" if peer else "none",
            ratios_text(results, system, MULTIGRIDS, OWN_AMG),
        ]


def multigrid_scaling(results: Results) -> Iterator[Row]:
    for system in results.systems("growth-gamg"):
        nonzeros, cells = results.size(system, "nonzeros"), []
        for pc in ("pipeamg-gpu", "gamg"):
            run = only_run(results, f"growth-{pc}", system)
            cells += [
                f"{run['iterations']:.0f}",
                f"{(run['first_seconds'] - run['kept_seconds']) / nonzeros * 1e9:.0f}",
                f"{run['peak_bytes'] / nonzeros:.0f}",
            ]
        yield [label(results, system), *cells]


def short_times(
    results: Results, pc: str, solver: str, metric: str
) -> Iterator[tuple[float, float]]:
    """Stock's time and ours, for each system and tolerance at which both converge."""
    for experiment in (f"short-{pc}-{tolerance}" for tolerance in SHORT_TOLERANCES):
        for system in results.systems(experiment):
            peer = results.best(experiment, system, solver, "petsc", metric=metric)
            own = results.best(experiment, system, solver, "pipegpu", metric=metric)
            runs = results.contenders(experiment, system, solver).values()
            if peer and own and all(run["reason"] > 0 for run in runs):
                yield peer[1], own[1]


def short_solves(results: Results) -> Iterator[Row]:
    for pc, solver in SHORT_RACES:
        cells = []
        for metric in SITUATIONS:
            if times := list(short_times(results, pc, solver, metric)):
                late = sum(own > 1.1 * peer + 5e-4 for peer, own in times)
                ratios = [peer / own for peer, own in times]
                cells.append(f"{mean_and_worst(ratios)}; {late} of {len(times)} late")
        if cells:
            yield [f"{SOLVER_TITLES[solver]}, {pc}", *cells]


def columns(results: Results) -> Iterator[Row]:
    gains = []
    for system in results.systems("columns"):
        run = only_run(results, "columns", system)
        if "apart_seconds" in run:
            gains.append(run["apart_seconds"] / run["together_seconds"])
            length = results.size(system, "nonzeros") / results.size(system, "rows")
            yield [label(results, system), f"{length:.0f}", f"{gains[-1]:.2f}"]
    if gains:
        yield ["Geometric mean (worst case)", "", mean_and_worst(gains)]


def only_run(results: Results, experiment: str, system: str) -> Metrics:
    runs = (results.contenders(experiment, system, solver) for solver in SOLVER_TITLES)
    return next(run for found in runs for run in found.values())


def colours(results: Results) -> Iterator[Row]:
    for system in results.systems("colours-ilu"):
        runs = [only_run(results, f"colours-{pc}", system) for pc in ("ilu", "pipeilu-gpu")]
        iterations = [f"{run['iterations']:,.0f}" for run in runs]
        launches = [f"{2 * run['levels']:,.0f}" if "levels" in run else "" for run in runs]
        yield [label(results, system), *iterations, *launches]


def mirror_scaling(results: Results) -> Iterator[Row]:
    for system in results.systems("mirror-ilu"):
        cells = []
        for pc in ("ilu", "icc"):
            run, nonzeros = (
                only_run(results, f"mirror-{pc}", system),
                results.size(system, "nonzeros"),
            )
            cells += [
                f"{run['kept_seconds'] / run['iterations'] / nonzeros * 1e9:.2f}",
                f"{run['mirror_bytes'] / nonzeros:.1f}",
                f"{run['mirror_bytes'] / run['factor_bytes']:.2f}",
            ]
        yield [label(results, system), *cells]
