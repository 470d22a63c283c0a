"""Starts the benchmark programs, one at a time."""

import os
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from .results import Measurement, Results

ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_mpi_yield_when_idle": "0",
    "HYDRA_BINDING": "core",
    "POCL_AFFINITY": "1",
    "OPENBLAS_NUM_THREADS": "1",  # stock PETSc uses the other cores through ranks
}

BACKENDS = ("auto", "cuda", "opencl", "host")
TIMED_OUT = 124


class SetUpError(RuntimeError):
    """A preconditioner has refused the matrix, as ILU does without a diagonal."""


class Build:
    """A build folder, and the PETSc that it is for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.petsc, launcher = (folder / "bench-petsc.txt").read_text().splitlines()
        self.launcher = shlex.split(launcher)

    def command(self, program: str, ranks: int = 1) -> list[str]:
        launcher = [*self.launcher, "-n", str(ranks)] if ranks > 1 else []
        return [*launcher, str(self.folder / program)]


def measure(
    results: Results,
    experiment: str,
    system: str,
    program: str,
    ranks: int,
    command: Sequence[str],
    environment: Mapping[str, str] | None = None,
    seconds: float | None = None,
    ours: str = "pipegpu",
    may_stop_early: bool = False,
) -> list[str]:
    """Adds a program's results, and returns the other lines that it printed."""
    limit = ["timeout", f"{max(seconds, 1):.0f}"] if seconds is not None else []
    run = subprocess.run(
        [*limit, *command],
        env={**os.environ, **ENVIRONMENT, **(environment or {})},
        capture_output=True,
        text=True,
    )
    is_late = bool(limit) and run.returncode == TIMED_OUT
    if is_late and not may_stop_early:
        raise TimeoutError(f"{shlex.join(command)} ran out of time")
    if run.returncode != 0 and not is_late:
        kind = SetUpError if "PCSetUp" in run.stderr else RuntimeError
        raise kind(f"{shlex.join(command)} failed:\n{run.stderr[:2000]}")
    others = []
    for line in run.stdout.splitlines():
        if not line.startswith("result,"):
            others.append(line)
            continue
        _, solver, name, metric, value = line.split(",")
        owner = ours if name.split(":")[0] in BACKENDS else program
        owner = "cusparse" if name == "aijcusparse" else owner
        contender = f"{owner}/{ranks}/{name}" if name else ""
        results.measurements.append(
            Measurement(experiment, system, solver, contender, metric, float(value))
        )
    return others
