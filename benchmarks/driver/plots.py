"""The speed-ups of whole programs, and the paper's plots of the time for an iteration."""

import statistics
from pathlib import Path

from matplotlib.figure import Figure

from . import whole_programs
from .results import SOLVER_TITLES, SOLVERS, Results

# prefix of the contenders, legend, colour, line
CURVES = [
    ("viennacl-opencl", "ViennaCL, OpenCL", "#d55e00", "--s"),
    ("pipegpu/1/opencl", "pipegpu, OpenCL", "#d55e00", "-o"),
    ("viennacl-openmp", "ViennaCL, OpenMP", "#999999", "--^"),
    ("petsc", "PETSc at its best", "#0072b2", "--s"),
    ("pipegpu/1/host", "pipegpu, host", "#0072b2", "-o"),
    ("cusparse", "PETSc, aijcusparse", "#009e73", "--s"),
    ("pipegpu/1/cuda", "pipegpu, CUDA", "#009e73", "-o"),
]
FAMILIES = {"poisson": "2D Poisson", "elasticity": "3D elasticity"}


def plot_family(results: Results, family: str, path: Path) -> None:
    systems = [name for name in results.systems("protocol") if name.startswith(family + ":")]
    if not systems:
        return
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    panels = figure.subplots(1, len(SOLVERS), sharey=True)
    for panel, solver in zip(panels, SOLVERS, strict=True):
        for prefix, legend, colour, line in CURVES:
            found = [
                (system, results.best("protocol", system, solver, prefix)) for system in systems
            ]
            points = [
                (results.size(system, "rows"), best[1] * 1e6) for system, best in found if best
            ]
            if points:
                panel.loglog(
                    *zip(*points, strict=True), line, color=colour, label=legend, markersize=4
                )
        panel.set(title=f"{SOLVER_TITLES[solver]}, {FAMILIES[family]}", xlabel="Unknowns")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("Microseconds an iteration")
    panels[-1].legend(fontsize=8, loc="lower right")
    figure.savefig(path, dpi=100)


def plot_programs(results: Results, path: Path) -> None:
    switches = whole_programs.SWITCHES
    ratios = {
        name: [whole_programs.speed_ups(results, name, switch)[0] for switch in switches]
        for name in results.systems(whole_programs.EXPERIMENT)
    }
    if not ratios:
        return
    bars = dict(sorted(ratios.items(), key=lambda item: -item[1][-1]))
    bars["Geometric mean"] = [
        statistics.geometric_mean(column) for column in zip(*ratios.values(), strict=True)
    ]
    figure = Figure(figsize=(8, 6.4), layout="constrained")
    panel = figure.subplots()
    for index, (switch, colour) in enumerate(zip(switches, ("#0072b2", "#e69f00"), strict=True)):
        places = [row + 0.4 * index - 0.2 for row in range(len(bars))]
        lengths = [pair[index] for pair in bars.values()]
        drawn = panel.barh(places, lengths, height=0.4, color=colour, label=switch)
        panel.bar_label(drawn, fmt="%.2f", fontsize=7, padding=2)
    panel.axvline(1, color="black", linewidth=0.8)
    panel.set_yticks(range(len(bars)), list(bars))
    panel.set(xlabel="Stock PETSc's solve time over pipegpu's", ylim=(len(bars) - 0.4, -0.6))
    panel.legend(loc="center right")
    figure.savefig(path, dpi=100)


def plot_all(results: Results, folder: Path) -> None:
    plot_programs(results, folder / "programs.png")
    for family in FAMILIES:
        plot_family(results, family, folder / f"{family}.png")
