"""Tests this machine's devices, races them for a set time, and writes one report."""

import argparse
import base64
import html
import os
import platform
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import markdown

from . import tables
from .cost_model import Machine
from .experiments import Experiments
from .plots import FAMILIES, plot_all
from .programs import Build, measure
from .report import table
from .results import SOLVER_TITLES, SOLVERS, Results
from .tables import Row, label, short

# The paper's, from small to large, so that a slow device has curves when its time is up
MESHES = [
    *("poisson:15", "elasticity:6", "poisson:31", "poisson:63", "elasticity:12", "poisson:127"),
    *("elasticity:24", "poisson:255", "poisson:511", "elasticity:47", "poisson:1000"),
]
# Stock PETSc's preconditioner, and pipegpu's
PC_PAIRS = [("jacobi", "jacobi"), ("ilu", "pipeilu-gpu"), ("gamg", "pipeamg-gpu")]
TESTS_OF = {"cuda": r"\.cuda(\.np2)?$", "opencl": r"\.opencl-gpu(\.np2)?$"}
HARDWARE_COMMANDS = [
    ["nvidia-smi", "--query-gpu=name,driver_version,memory.total", "--format=csv"],
    ["rocm-smi", "--showproductname"],
    ["clinfo", "--list"],
]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/gpu-report.sh", description=__doc__)
    parser.add_argument("--build", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument(
        "--output", type=Path, required=True, help="the folder to write to (build/gpu-report/out)"
    )
    parser.add_argument("--minutes", type=float, default=10, help="for the race (10)")
    parser.add_argument("--tests", metavar="REGEX", help="CTest's tests to run (the devices')")
    return parser.parse_args()


def output_of(command: list[str]) -> str:
    run = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return run.stdout


def hardware(build: Build, devices: list[str]) -> str:
    processor = [line for line in output_of(["lscpu"]).splitlines() if "Model name" in line]
    cores = len(os.sched_getaffinity(0))
    system = f"{cores} cores; {platform.system()} {platform.machine()}; {build.petsc}"
    vendors = [output_of(command) for command in HARDWARE_COMMANDS if shutil.which(command[0])]
    return "\n".join([*processor, system, *devices, *vendors])


def contests(run: Experiments, devices: list[str]) -> Iterator[Callable[[], None]]:
    for system in MESHES:
        yield partial(run.run_stock, "protocol", system)
        has_cusparse = "cuda" in devices and run.results.size(MESHES[0], "has_cusparse")
        others = ["host", *devices]
        if has_cusparse:  # both sides keep their vectors on the GPU
            others[others.index("cuda")] = "cuda:aijcusparse"
            others.append("aijcusparse")
        for contender in others:
            yield partial(run.run_petsc, "protocol", system, [contender])
        if "opencl" in devices:
            yield partial(run.run_viennacl, system, "opencl", "viennacl-opencl")
        for stock_pc, own_pc in PC_PAIRS:
            for contender in ["aij", *others]:
                is_stock = contender.startswith("aij")
                yield partial(
                    run.run_petsc,
                    f"with-{own_pc}",
                    system,
                    [contender],
                    *("-experiment", "solution", "-solvers", "cg"),
                    *("-pc_type", stock_pc if is_stock else own_pc),
                )


def race(run: Experiments, devices: list[str]) -> list[str]:
    """Returns what went wrong. One contender's failure does not end the race."""
    failures = []
    for contest in contests(run, devices):
        try:
            contest()
        except TimeoutError:
            break
        except RuntimeError as error:
            failures.append(str(error))
        if (run.seconds_left() or 0) <= 0:
            break
    return failures


def constants(results: Results) -> Iterator[Row]:
    yield from tables.devices(results)
    assumed = results.contenders("device", "", "gpu")["pipegpu/1/model"]
    model = Machine(assumed["launch_seconds"], assumed["read_seconds"], assumed.get("bandwidth", 0))
    yield [
        "The cost model, for this GPU",
        short(model.launch_seconds * 1e6),
        short(model.read_seconds * 1e6),
        short(model.bandwidth / 1e9) if model.bandwidth else "no GPU",
    ]


def times(results: Results, experiment: str, solver: str, sides: dict[str, str]) -> Iterator[Row]:
    unit = 1e-6 if experiment == "protocol" else 1e-3
    for system in results.systems(experiment):
        bests = [results.best(experiment, system, solver, prefix) for prefix in sides.values()]
        if any(bests):
            yield [label(results, system), *(short(b[1] / unit) if b else "" for b in bests)]


def race_tables(results: Results) -> str:
    sides = {"Stock PETSc": "petsc", "aijcusparse": "cusparse", "ViennaCL": "viennacl"}
    sides |= {f"pipegpu, {backend}": f"pipegpu/1/{backend}" for backend in results.backends()}
    races = [(f"{SOLVER_TITLES[s]}: microseconds an iteration", "protocol", s) for s in SOLVERS]
    races += [
        (f"CG to 1e-8 with new values, {own} (stock: {stock}): milliseconds", f"with-{own}", "cg")
        for stock, own in PC_PAIRS
    ]
    return "".join(
        table(title, ["System", *sides], times(results, experiment, solver, sides))
        for title, experiment, solver in races
    )


def page(results: Results, folder: Path, texts: dict[str, str]) -> str:
    header = ["", "Launch, µs", "Read, µs", "Memory bandwidth, GB/s"]
    figures = table("Measured and assumed", header, constants(results)) + race_tables(results)
    parts = ["<!doctype html><meta charset=utf-8><title>pipegpu</title><h1>A GPU report</h1>"]
    parts += [f"<h3>{title}</h3><pre>{html.escape(text)}</pre>" for title, text in texts.items()]
    parts.append(markdown.markdown(figures, extensions=["tables"]))
    for plot in (folder / f"{family}.png" for family in FAMILIES):
        if plot.exists():
            data = base64.b64encode(plot.read_bytes()).decode()
            parts.append(f'<p><img alt="{plot.stem}" src="data:image/png;base64,{data}"></p>')
    return "\n".join(parts)


def main() -> None:
    arguments = parse_arguments()
    folder, build, results = arguments.output, Build(arguments.build), Results()
    folder.mkdir(parents=True, exist_ok=True)
    for family in FAMILIES:
        (folder / f"{family}.png").unlink(missing_ok=True)
    found = measure(results, "device", "", "pipegpu", 1, build.command("bench-device"))
    devices = [backend for backend in results.backends() if backend != "host"]
    texts = {"Hardware": hardware(build, found)}
    print(texts["Hardware"], flush=True)
    if not devices:
        raise SystemExit("There is no CUDA or OpenCL device to report on.")

    print("Testing.", flush=True)
    tests = arguments.tests or "|".join(TESTS_OF[device] for device in devices)
    texts["Tests"] = output_of(
        ["ctest", "--test-dir", str(build.folder), "--output-on-failure", "-R", tests]
    )
    print(f"Racing for {arguments.minutes:g} minutes at most.", flush=True)
    run = Experiments(results, [build], sorted({1, len(os.sched_getaffinity(0))}), {})
    run.run_petsc("size", MESHES[0], ["host"], "-experiment", "size")
    run.deadline = time.monotonic() + 60 * arguments.minutes
    texts["Runs that failed"] = "\n\n".join(race(run, devices)) or "None"

    results.write(folder / "results.csv")
    plot_all(results, folder)
    text = page(results, folder, texts).replace(str(Path.home()) + "/", "~/")
    (folder / "report.html").write_text(text)
    print(f"The report is {folder / 'report.html'}")


main()
