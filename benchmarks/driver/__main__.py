"""Measures pipegpu and its peers, and writes results.csv, report.md and plots."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path

from tqdm import tqdm

from . import direct_solves, large_solves
from .experiments import Experiments
from .meshes import FAMILIES, write_mesh
from .plots import plot_all
from .programs import Build, measure
from .report import report
from .results import Results
from .solution_races import SolutionRaces
from .tutorials import TUTORIALS
from .whole_programs import race

# The paper's sizes, as nodes a side
MESHES = [f"poisson:{n}" for n in (15, 31, 63, 127, 255, 511)] + [
    f"elasticity:{n}" for n in (6, 12, 24, 47)
]
# Meshes without a regular pattern, and finite differences
OTHER_MESHES = ["triangles:128", "triangles:256", "tetrahedra:36", "stencil:50", "convection:127"]
# The largest meshes and ten times those. The largest Poisson mesh fits some CPUs' caches, so that
# family also has three and thirty times as many rows.
SCALED_MESHES = [f"poisson:{n}" for n in (511, 885, 1616, 2799)] + [
    "elasticity:47",
    "elasticity:101",
]
SOLUTION_MESHES = ["poisson:127", "poisson:255", "elasticity:12", "elasticity:24", *OTHER_MESHES]
LARGEST_MULTIGRID_MESH = "poisson:1000"
# Pairs that are ten times apart, and beyond the caches
MIRROR_SIZES = ["poisson:885", "poisson:2799", "elasticity:36", "elasticity:78"]
MULTIGRID_SIZES = ["poisson:511", "poisson:1616", "elasticity:24", "elasticity:52"]
EXPERIMENTS = [
    "programs",
    "direct",
    "large",
    "solution",
    "jacobi-solution",
    "multigrid",
    "multigrid-scaling",
    "short-solves",
    "columns",
    "colours",
    "mirror-scaling",
    "protocol",
    "product",
    "jacobi",
    "further-solvers",
    "first-solve",
    "memory",
    "scaling",
    "file-protocol",
]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="benchmarks/run", description=__doc__)
    parser.add_argument("--build", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--peer-build", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument(
        "--output", type=Path, required=True, help="the folder to write to (build/results)"
    )
    parser.add_argument(
        "--matrices", type=Path, help="a folder of Matrix Market files, gzipped or not"
    )
    parser.add_argument(
        "--meshes", nargs="*", metavar="FAMILY:N", help="such as poisson:255 or triangles:128"
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices=[*EXPERIMENTS, "default-pc"],
        default=EXPERIMENTS,
        help="the experiments to run",
    )
    parser.add_argument("--ranks", nargs="+", type=int, help="for stock PETSc (1, and one a core)")
    parser.add_argument(
        "--report-only",
        action="store_true",
        help="make the tables and plots from the last results.csv",
    )
    return parser.parse_args()


def find_files(folder: Path | None) -> dict[str, Path]:
    paths = sorted([*folder.glob("*.mtx"), *folder.glob("*.mtx.gz")]) if folder else []
    return {path.name.split(".mtx")[0].replace(":", "_"): path for path in paths}


def plan(
    arguments: argparse.Namespace, run: Experiments
) -> list[tuple[str, Callable[[str], None], str]]:
    files = list(run.files)
    meshes = MESHES if arguments.meshes is None else arguments.meshes
    solution_meshes = SOLUTION_MESHES if arguments.meshes is None else arguments.meshes
    largest = [LARGEST_MULTIGRID_MESH] if arguments.meshes is None else []
    races = SolutionRaces(run)
    work: dict[str, tuple[Callable[[str], None], list[str]]] = {
        "programs": (
            lambda name: race(run.results, run.builds[0], run.ranks, name),
            [tutorial.name for tutorial in TUTORIALS],
        ),
        "direct": (
            lambda name: direct_solves.race(run.results, run.builds[0], run.ranks, name),
            list(direct_solves.SYSTEMS),
        ),
        "large": (
            lambda name: large_solves.race(
                run.results, run.builds[0], run.ranks[-1], name, run.files.get(name)
            ),
            large_solves.SYSTEMS,
        ),
        "solution": (races.default_pc, solution_meshes + files),
        "jacobi-solution": (races.jacobi, solution_meshes + files),
        "multigrid": (races.multigrid, solution_meshes + largest + files),
        "multigrid-scaling": (run.multigrid_scaling, MULTIGRID_SIZES),
        "short-solves": (races.short_solves, solution_meshes + files),
        "columns": (races.columns, solution_meshes + files),
        "colours": (run.colours, solution_meshes),
        "mirror-scaling": (run.mirror_scaling, MIRROR_SIZES),
        "protocol": (run.protocol, meshes + (OTHER_MESHES if arguments.meshes is None else [])),
        "product": (run.product, meshes + files),
        "jacobi": (run.jacobi, files or ["poisson:63", "elasticity:12"]),
        "further-solvers": (run.further_solvers, meshes),
        "first-solve": (run.first_solve, ["poisson:127"]),
        "memory": (run.memory, ["poisson:511"]),
        "scaling": (run.scaling, SCALED_MESHES),
        "file-protocol": (run.protocol, files),
    }
    work["default-pc"] = work["solution"]  # its released name
    return [(name, work[name][0], system) for name in arguments.only for system in work[name][1]]


def run_experiments(arguments: argparse.Namespace) -> Results:
    results = Results()
    builds = [Build(arguments.build), Build(arguments.peer_build)]
    ranks = arguments.ranks or sorted({1, len(os.sched_getaffinity(0))})
    run = Experiments(results, builds, ranks, find_files(arguments.matrices))
    for name in list(run.files):
        if problem := run.unreadable(name):
            print(f"Skipping {name}: {problem}")
            del run.files[name]
    devices = measure(results, "device", "", "pipegpu", 1, builds[0].command("bench-device"))
    print(*devices, sep="\n")
    with tqdm(plan(arguments, run), unit="case") as progress:
        for name, experiment, system in progress:
            progress.set_description(f"{name} {system}")
            if system.split(":")[0] in FAMILIES and system not in run.files:
                run.files[system] = write_mesh(system, arguments.output / "meshes")
            experiment(system)
            results.write(arguments.output / "results.csv")
    return results


def main() -> None:
    arguments = parse_arguments()
    arguments.output.mkdir(parents=True, exist_ok=True)
    results = (
        Results.read(arguments.output / "results.csv")
        if arguments.report_only
        else run_experiments(arguments)
    )
    text = report(results)
    (arguments.output / "report.md").write_text(text)
    plot_all(results, arguments.output)
    print(f"{text}The results, this report and the plots are in {arguments.output}")


main()
