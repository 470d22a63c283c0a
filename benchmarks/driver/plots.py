"""Time per iteration over the number of unknowns, as in the paper."""

from pathlib import Path

from matplotlib.figure import Figure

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


def plot_all(results: Results, folder: Path) -> None:
    for family in FAMILIES:
        plot_family(results, family, folder / f"{family}.png")
