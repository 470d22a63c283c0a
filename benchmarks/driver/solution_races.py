"""Races to a true residual, with each side at its better count of ranks."""

from dataclasses import dataclass

from .experiments import CPU_PEERS, Experiments, stock_formats
from .programs import SetUpError
from .results import MULTIGRIDS, SHORT_RACES, SHORT_TOLERANCES, SOLUTION_RACES

FEWEST_ROWS = 4000
MOST_CYCLES = 200


def pc_options(pc: str, ranks: int) -> list[str]:
    """On several ranks, PETSc's default is block Jacobi."""
    if pc == "default":
        return []
    limit = ["-ksp_max_it", str(MOST_CYCLES)] if pc in MULTIGRIDS else []
    return ["-sub_pc_type" if pc == "icc" and ranks > 1 else "-pc_type", pc, *limit]


@dataclass
class SolutionRaces:
    run: Experiments

    def default_pc(self, system: str) -> None:
        for solver, pc in SOLUTION_RACES if self.is_large_enough(system) else ():
            # PETSc's ICC can shift for ever on a matrix that is far from symmetric.
            if pc != "icc" or self.converges(system, solver, "default"):
                self.race(system, solver, pc)

    def jacobi(self, system: str) -> None:
        if self.is_large_enough(system):
            self.race(system, self.short_recurrence(system, "jacobi"), "jacobi")

    def multigrid(self, system: str) -> None:
        # With zeros on the diagonal, hypre can corrupt its heap and hang.
        if not self.is_large_enough(system) or not self.run.results.size(system, "least_diagonal"):
            return
        solver = self.short_recurrence(system, "pipeamg-gpu")
        for pc in MULTIGRIDS:
            if pc not in ("hypre", "ml") or self.run.results.size(system, f"has_{pc}"):
                self.race(system, solver, pc)

    def short_solves(self, system: str) -> None:
        """Against the same PETSc on the same rank: what a user sees who adds the option."""
        for pc, solver in SHORT_RACES if self.is_large_enough(system) else ():
            for tolerance in SHORT_TOLERANCES:
                options = ["-experiment", "short", "-solvers", solver, *pc_options(pc, 1)]
                options += ["-ksp_rtol", tolerance, "-ksp_max_it", "100"]
                try:
                    self.run.run_petsc(f"short-{pc}-{tolerance}", system, ["aij", "auto"], *options)
                except SetUpError:
                    break

    def columns(self, system: str) -> None:
        if self.is_large_enough(system):
            options = ["-experiment", "columns", "-solvers", "cg", "-pc_type", "jacobi"]
            self.run.run_petsc("columns", system, ["auto"], *options)

    def is_large_enough(self, system: str) -> bool:
        if system not in self.run.results.systems("size"):
            self.run.run_petsc("size", system, ["host"], "-experiment", "size")
        return self.run.results.size(system, "rows") >= FEWEST_ROWS

    def short_recurrence(self, system: str, pc: str) -> str:
        return "cg" if self.converges(system, "cg", pc) else "bcgs"

    def contenders(self, system: str, pc: str) -> tuple[list[str], list[str]]:
        """Stock PETSc's and ours. Algebraic multigrid takes no BAIJ, and hypre and ML copy AIJ."""
        if pc in ("hypre", "ml"):
            return ["aij"], []
        if pc == "pipeamg-gpu":
            return [], ["auto"]
        stock = [name for name in stock_formats(system) if pc != "gamg" or name != "baij"]
        return stock, ["auto", *(["auto:baij"] if "baij" in stock else [])]

    def converges(self, system: str, solver: str, pc: str) -> bool:
        """On either side."""
        experiment, ranks = f"once-{pc}", self.run.ranks[-1]
        options = ["-experiment", "once", "-solvers", solver, *pc_options(pc, ranks)]
        for side in reversed(self.contenders(system, pc)):
            runs = self.run.results.contenders(experiment, system, solver)
            if side and not any(name.endswith(side[-1]) for name in runs):
                try:
                    self.run.run_petsc(experiment, system, side[-1:], *options, ranks=ranks)
                except SetUpError:
                    return False
            runs = self.run.results.contenders(experiment, system, solver)
            if any(run["reason"] > 0 for run in runs.values()):
                return True
        return False

    def race(self, system: str, solver: str, pc: str) -> None:
        """On each build, pipegpu takes turns with the peers in one process."""
        if not self.converges(system, solver, pc):
            return
        experiment = f"solution-{pc}"
        stock, ours = self.contenders(system, pc)
        others = self.run.builds[1:] if pc in ("default", "icc", "jacobi", "gamg") else []
        for ranks in reversed(self.run.ranks):
            for build in [self.run.builds[0], *others]:
                self.run.run_petsc(
                    experiment,
                    system,
                    [*stock, *ours],
                    *("-experiment", "solution", "-solvers", solver, *pc_options(pc, ranks)),
                    *self.run.times_to_beat(experiment, system, *CPU_PEERS),
                    build=build,
                    ranks=ranks,
                )
