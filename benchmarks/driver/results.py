"""The measurements of one run, and their CSV file."""

import csv
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path

SOLVERS = ("cg", "bcgs", "gmres")
FURTHER_SOLVERS = ("fgmres", "minres")  # beyond the paper's
SOLUTION_RACES = (("gmres", "default"), ("bcgs", "default"), ("cg", "icc"))
SHORT_RACES = (("jacobi", "cg"), ("default", "gmres"))
SHORT_TOLERANCES = ("1e-1", "1e-2", "1e-4")
MULTIGRIDS = ("pipeamg-gpu", "gamg", "hypre", "ml")
SOLVER_TITLES = {
    "cg": "CG",
    "bcgs": "BiCGStab",
    "gmres": "GMRES",
    "fgmres": "FGMRES",
    "minres": "MINRES",
}
BETTER_OF = {"seconds": min, "bandwidth": max}  # by the last word of a metric


@dataclass(frozen=True)
class Measurement:
    experiment: str
    system: str
    solver: str
    # program/ranks/format for a peer; for ours pipegpu/ranks/back end, or pipegpu-on-program/...
    contender: str
    metric: str
    value: float


Metrics = dict[str, float]


class Results:
    def __init__(self, measurements: Iterable[Measurement] = ()) -> None:
        self.measurements = list(measurements)

    @classmethod
    def read(cls, path: Path) -> "Results":
        with path.open(newline="") as file:
            rows = list(csv.reader(file))[1:]
        return cls(Measurement(a, b, c, d, e, float(value)) for a, b, c, d, e, value in rows)

    def write(self, path: Path) -> None:
        with path.open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(field.name for field in fields(Measurement))
            writer.writerows(astuple(measurement) for measurement in self.measurements)

    def systems(self, experiment: str) -> list[str]:
        return list(
            dict.fromkeys(m.system for m in self.measurements if m.experiment == experiment)
        )

    def backends(self) -> list[str]:
        return [name.split("/")[-1] for name in self.contenders("device", "", "")]

    def size(self, system: str, metric: str) -> float:
        """The system's "rows" or "nonzeros"."""
        return next(m.value for m in self.measurements if (m.system, m.metric) == (system, metric))

    def contenders(self, experiment: str, system: str, solver: str) -> dict[str, Metrics]:
        """A contender that ran several times has the best of its times and bandwidths."""
        found: dict[str, Metrics] = {}
        for m in self.measurements:
            if (m.experiment, m.system, m.solver) == (experiment, system, solver) and m.contender:
                metrics = found.setdefault(m.contender, {})
                better = BETTER_OF.get(m.metric.split("_")[-1])
                earlier = metrics.get(m.metric, m.value)
                metrics[m.metric] = better(earlier, m.value) if better else m.value
        return found

    def best(
        self, experiment: str, system: str, solver: str, *prefixes: str, metric: str = "seconds"
    ) -> tuple[str, float] | None:
        """The fastest contender with one of these prefixes: per iteration by the paper's protocol,
        otherwise per solve. One that did not converge has no time."""
        times = [
            (metrics[metric] / (metrics["iterations"] if experiment == "protocol" else 1), name)
            for name, metrics in self.contenders(experiment, system, solver).items()
            if name.startswith(prefixes) and metric in metrics and metrics["iterations"] > 0
        ]
        return (min(times)[1], min(times)[0]) if times else None
