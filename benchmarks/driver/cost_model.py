"""The cost model of src/policy/cost_model.hpp, with this run's constants or assumed ones."""

import math
from dataclasses import dataclass

from .results import Metrics, Results


@dataclass(frozen=True)
class Machine:
    launch_seconds: float
    read_seconds: float
    bandwidth: float
    hop_seconds: float = 0  # one of an all-reduce's log2(ranks) stages, or a halo exchange

    @classmethod
    def measured(cls, results: Results, backend: str, system: str = "") -> "Machine":
        """Beside that system's run, or else at the start."""
        runs = results.contenders("device", "", "") | results.contenders("device", system, "")
        found = runs[f"pipegpu/1/{backend}"]
        return cls(found["launch_seconds"], found["read_seconds"], found["bandwidth"])


def iteration_counts(results: Results, solver: str) -> Metrics:
    return results.contenders("device", "", solver)["pipegpu/1/model"]


def iteration_bytes(
    counts: Metrics, rows: float, matrix_bytes: float, in_waves: bool = False
) -> float:
    row_bytes = counts["wave_bytes_per_row" if in_waves else "vector_bytes_per_row"]
    return counts["products"] * matrix_bytes + row_bytes * rows


def iteration_seconds(
    counts: Metrics, machine: Machine, rows: float, matrix_bytes: float, ranks: int = 1
) -> float:
    """`rows` and `matrix_bytes` are one rank's. A lone rank runs ahead, and hardly reads."""
    seconds = counts["launches"] * machine.launch_seconds
    seconds += iteration_bytes(counts, rows, matrix_bytes) / machine.bandwidth
    if ranks > 1:
        # A product adds two launches and a transfer each way, and so does a global sum's transfer.
        seconds += counts["products"] * (
            2 * machine.launch_seconds + 2 * machine.read_seconds + machine.hop_seconds
        )
        seconds += counts["global_sums"] * (
            2 * machine.read_seconds + math.log2(ranks) * machine.hop_seconds
        )
    return seconds
