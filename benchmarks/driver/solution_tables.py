"""The rows of the tables on time to solution, and on mirrored preconditioners."""

from collections.abc import Iterator

from .results import SOLUTION_RACES, SOLVER_TITLES, Metrics, Results
from .tables import Row, label, mean_and_worst, short

RACE_TITLES = [f"{SOLVER_TITLES[solver]}, {pc}" for solver, pc in SOLUTION_RACES]
SITUATIONS = {
    "seconds": "New values",
    "kept_seconds": "Same matrix",
    "first_seconds": "First solve",
}


def speedup(results: Results, system: str, solver: str, pc: str, metric: str) -> float | None:
    peer = results.best(f"solution-{pc}", system, solver, "petsc", metric=metric)
    own = results.best(f"solution-{pc}", system, solver, "pipegpu", metric=metric)
    return peer[1] / own[1] if peer and own else None


def raced_systems(results: Results) -> list[str]:
    return list(
        dict.fromkeys(results.systems("solution-default") + results.systems("solution-icc"))
    )


def summary(results: Results) -> Iterator[Row]:
    systems = raced_systems(results)
    for metric, title in SITUATIONS.items() if systems else ():
        columns = [[speedup(results, s, *race, metric) for s in systems] for race in SOLUTION_RACES]
        yield [title, *(mean_and_worst([ratio for ratio in c if ratio]) for c in columns)]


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
