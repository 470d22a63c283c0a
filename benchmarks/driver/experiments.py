"""What is run on one system. Peers and pipegpu run back to back, so that they share the noise."""

import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from .programs import Build, measure
from .results import FURTHER_SOLVERS, SOLVERS, Results

CPU_PEERS = ("petsc", "viennacl-openmp")
TURNS = 3


def stock_formats(system: str) -> list[str]:
    return [*(["baij"] if system.startswith("elasticity") else []), "aijsell", "aij"]


@dataclass
class Experiments:
    results: Results
    builds: list[Build]  # stock PETSc runs in all; pipegpu in the first, and in races in all
    ranks: list[int]
    files: dict[str, Path]  # the systems that the programs read from a file
    deadline: float | None = None  # by time.monotonic(); a program is stopped then

    def seconds_left(self) -> float | None:
        return None if self.deadline is None else self.deadline - time.monotonic()

    def run_petsc(
        self,
        experiment: str,
        system: str,
        contenders: Sequence[str],
        *options: str,
        build: Build | None = None,
        ranks: int = 1,
        cache: str | None = None,
    ) -> None:
        """A contender is a Mat type, for the stock solver, or one of pipegpu's back ends."""
        build = build or self.builds[0]
        command = [
            *build.command("bench-petsc", ranks),
            *("-system", str(self.files.get(system, system))),
            *("-contenders", ",".join(contenders), *options),
        ]
        environment = {"POCL_CACHE_DIR": cache, "CUDA_CACHE_PATH": cache} if cache else {}
        left = self.seconds_left()
        ours = "pipegpu" if build is self.builds[0] else f"pipegpu-on-{build.petsc}"
        measure(
            self.results, experiment, system, build.petsc, ranks, command, environment, left, ours
        )

    def unreadable(self, system: str) -> str | None:
        """Why a file holds no real square matrix, if it does not."""
        try:
            self.run_petsc("size", system, ["host"], "-experiment", "size")
        except RuntimeError as error:
            causes = [
                line for line in str(error).splitlines()[1:] if self.files[system].name in line
            ]
            return causes[0].split("ERROR: ")[-1] if causes else str(error)
        return None

    def times_to_beat(self, experiment: str, system: str, *peers: str) -> list[str]:
        options = []
        for solver in SOLVERS + FURTHER_SOLVERS:
            if best := self.results.best(experiment, system, solver, *peers):
                seconds = self.results.contenders(experiment, system, solver)[best[0]]["seconds"]
                options += [f"-give_up_{solver}", repr(seconds)]
        return options

    def run_stock(self, experiment: str, system: str, *options: str) -> None:
        for ranks in reversed(self.ranks):
            for build in reversed(self.builds):
                to_beat = self.times_to_beat(experiment, system, *CPU_PEERS)
                self.run_petsc(
                    experiment,
                    system,
                    stock_formats(system),
                    *options,
                    *to_beat,
                    build=build,
                    ranks=ranks,
                )

    def run_viennacl(self, system: str, memory: str, *peers: str) -> None:
        command = self.builds[0].command("bench-viennacl")
        if Path(command[0]).exists():
            command += ["-system", str(self.files.get(system, system)), "-memory", memory]
            command += self.times_to_beat("protocol", system, *peers)
            binding = {"OMP_PROC_BIND": "true"} if memory == "openmp" else {}
            program, left = f"viennacl-{memory}", self.seconds_left()
            measure(self.results, "protocol", system, program, 1, command, binding, left)

    def rematch(self, experiment: str, system: str, ours: str, *options: str) -> None:
        """Runs the fastest peers and pipegpu again in turns, since a machine's speed drifts."""
        rivals: dict[str, list[str]] = {}
        for solver in SOLVERS + FURTHER_SOLVERS:
            if best := self.results.best(experiment, system, solver, *CPU_PEERS):
                rivals.setdefault(best[0], []).append(solver)
        builds = {build.petsc: build for build in self.builds}
        for _ in range(TURNS - 1 if rivals else 0):
            for rival, solvers in rivals.items():
                program, ranks, mat_type = rival.split("/")
                if program not in builds:
                    self.run_viennacl(system, "openmp")
                    continue
                chosen = [*options, "-solvers", ",".join(solvers)]
                self.run_petsc(
                    experiment, system, [mat_type], *chosen, build=builds[program], ranks=int(ranks)
                )
            every_solver = ",".join(chain.from_iterable(rivals.values()))
            self.run_petsc(experiment, system, [ours], *options, "-solvers", every_solver)

    def protocol(self, system: str) -> None:
        backends = self.results.backends()
        self.run_stock("protocol", system)
        self.run_petsc("protocol", system, backends)
        self.run_viennacl(system, "openmp", *CPU_PEERS)
        self.rematch("protocol", system, "host")
        if "opencl" in backends:
            self.run_viennacl(system, "opencl", "viennacl-opencl")

    def product(self, system: str) -> None:
        self.run_petsc(
            "product", system, self.results.backends(), "-experiment", "product", "-solvers", "cg"
        )

    def scaling(self, system: str) -> None:
        probe = [*self.builds[0].command("bench-device"), "host"]
        for _ in range(TURNS):  # a shared machine's bandwidth drifts
            self.run_petsc("scaling", system, ["host"], "-solvers", "cg")
            measure(self.results, "device", system, "pipegpu", 1, probe)
        self.product(system)

    def jacobi(
        self, system: str, experiment: str = "jacobi", solvers: Sequence[str] = SOLVERS
    ) -> None:
        options = ["-experiment", "transient", "-pc_type", "jacobi"]
        # A solver that fails in both forms is not raced against the other peers.
        once = ["-experiment", "once", "-pc_type", "jacobi", "-solvers", ",".join(solvers)]
        self.run_petsc("once", system, ["aij", "auto"], *once)
        converging = [
            solver
            for solver in solvers
            if any(
                run["reason"] > 0
                for run in self.results.contenders("once", system, solver).values()
            )
        ]
        if converging:
            chosen = [*options, "-solvers", ",".join(converging)]
            self.run_stock(experiment, system, *chosen)
            self.run_petsc(experiment, system, ["auto"], *chosen)
            self.rematch(experiment, system, "auto", *options)

    def further_solvers(self, system: str) -> None:
        self.jacobi(system, "further", FURTHER_SOLVERS)

    def colours(self, system: str) -> None:
        solver = "bcgs" if system.startswith("convection") else "cg"
        for pc in ("ilu", "pipeilu-gpu"):
            options = ["-experiment", "levels", "-solvers", solver, "-pc_type", pc]
            self.run_petsc(f"colours-{pc}", system, ["host"], *options)

    def first_solve(self, system: str) -> None:
        options = ["-experiment", "transient", "-pc_type", "jacobi", "-solvers", "cg"]
        for backend in self.results.backends():
            with tempfile.TemporaryDirectory() as cache:
                self.run_petsc("cold", system, [backend], *options, cache=cache)
                self.run_petsc("warm", system, [backend], *options, cache=cache)
        self.run_petsc("warm", system, ["aij"], *options)

    def mirror_scaling(self, system: str) -> None:
        for pc in ("ilu", "icc"):
            options = ["-experiment", "levels", "-solvers", "cg", "-pc_type", pc]
            self.run_petsc(f"mirror-{pc}", system, ["host"], *options, "-ksp_max_it", "30")

    def multigrid_scaling(self, system: str) -> None:
        for pc, contender in (("pipeamg-gpu", "host"), ("gamg", "aij")):
            options = ["-experiment", "growth", "-solvers", "cg", "-pc_type", pc]
            self.run_petsc(f"growth-{pc}", system, [contender], *options)

    def memory(self, system: str) -> None:
        for solver in SOLVERS:
            options = ["-experiment", "memory", "-pc_type", "jacobi", "-solvers", solver]
            self.run_petsc("memory", system, ["aij"], *options)
            for backend in self.results.backends():
                self.run_petsc("memory", system, [backend], *options)
