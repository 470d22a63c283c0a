"""Runs a PETSc program with a stock solver and with the plugin's, and compares the runs.

The program is driven by options alone. It passes if every linear solve converges, in about as
many iterations as stock's, and the program ends with the same solution.
"""

import argparse
import math
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

SOLVERS = ("cg", "bcgs", "gmres", "fgmres", "minres")
PLUGIN_MATRIX = "aijpipegpu"
SOLVE = re.compile(r"Linear solve (converged|did not converge) due to \w+ iterations (\d+)")
NUMBER = re.compile(r"^\s*(-?\d\.\d+e[-+]\d+|-?nan|-?inf)\.?\s*$", re.MULTILINE)


class Mismatch(Exception):
    """A run failed, or differs from the stock run."""


@dataclass
class Run:
    output: str
    iterations: list
    solution: list


def require(condition, message):
    if not condition:
        raise Mismatch(message)


def run(arguments, options):
    with tempfile.TemporaryDirectory() as folder:
        solution = Path(folder) / "solution.m"
        command = [
            *arguments.command,
            *options,
            *["-ksp_rtol", str(arguments.rtol), "-ksp_converged_reason", "-ksp_view"],
            *[f"-{arguments.top}_view_solution", f"ascii:{solution}:ascii_matlab"],
        ]
        print(" ".join(command), flush=True)
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        require(
            result.returncode == 0,
            f"exit status {result.returncode}\n{result.stdout[-4000:]}\n{result.stderr}",
        )
        values = [float(value) for value in NUMBER.findall(solution.read_text())]
    solves = SOLVE.findall(result.stdout)
    require(solves and values, f"no linear solve or no solution in\n{result.stdout}")
    require(all(ending == "converged" for ending, _ in solves), f"a solve diverged: {solves}")
    return Run(result.stdout, [int(count) for _, count in solves], values)


def compare(ours, stock, arguments):
    counts = f"iterations {ours.iterations}, stock {stock.iterations}"
    share = 0.35 if arguments.solver == "bcgs" else 0.1
    require(len(ours.iterations) == len(stock.iterations), counts)
    for count, expected in zip(ours.iterations, stock.iterations):
        require(abs(count - expected) <= max(1, share * expected), counts)

    require(len(ours.solution) == len(stock.solution), "the solutions differ in length")
    distance = math.dist(ours.solution, stock.solution) / math.hypot(*stock.solution)
    # Both stop at rtol, which a condition number of up to a hundred magnifies.
    require(distance <= 100 * arguments.rtol, f"the solutions differ by {distance:.1e}")
    print(f"  {counts}; the solutions differ by {distance:.1e}")


def require_type(name, output):
    require(re.search(rf"type: (seq|mpi)?{name}", output), f"-ksp_view does not show {name}")


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plugin", required=True, help="path of libpipegpu.so")
    parser.add_argument("--solver", required=True, choices=[*SOLVERS, "replace"])
    parser.add_argument("--prefix", default="", help="options prefix of the solver to replace")
    parser.add_argument("--top", required=True, choices=["ksp", "snes", "ts"])
    parser.add_argument("--matrix-option", required=True, choices=["mat_type", "dm_mat_type"])
    parser.add_argument("--rtol", required=True, type=float)
    parser.add_argument("command", nargs="+", help="launcher, program and options, after --")
    return parser.parse_args()


def compare_one_solver(arguments):
    type_option = f"-{arguments.prefix}ksp_type"
    plugin_type = f"pipe{arguments.solver}-gpu"
    plugin = ["-dll_append", arguments.plugin, type_option, plugin_type]
    stock = run(arguments, [type_option, arguments.solver])
    for matrix in ([], [f"-{arguments.matrix_option}", PLUGIN_MATRIX]):
        ours = run(arguments, plugin + matrix)
        require_type(plugin_type, ours.output)
        if matrix:
            require_type(PLUGIN_MATRIX, ours.output)
        compare(ours, stock, arguments)


def compare_all_replaced(arguments):
    ours = run(arguments, ["-dll_append", arguments.plugin, "-pipegpu_replace"])
    types = re.findall(rf"type: ({'|'.join(SOLVERS)})$", ours.output, re.MULTILINE)
    twins = re.findall(r"replaced by pipe(\w+)-gpu", ours.output)
    require(types and twins == types, f"-ksp_view shows {types}, and the twins {twins}")
    compare(ours, run(arguments, []), arguments)


def main():
    arguments = parse_arguments()
    try:
        (compare_all_replaced if arguments.solver == "replace" else compare_one_solver)(arguments)
    except Mismatch as mismatch:
        sys.exit(f"FAILED: {mismatch}")


if __name__ == "__main__":
    main()
