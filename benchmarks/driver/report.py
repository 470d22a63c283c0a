"""The results as Markdown."""

from collections.abc import Iterable

from . import direct_solves, large_solves, solution_tables, tables, whole_programs
from .experiments import CPU_PEERS
from .results import FURTHER_SOLVERS, SOLVER_TITLES, SOLVERS, Results
from .tables import Row

SOLVER_COLUMNS = [SOLVER_TITLES[solver] for solver in SOLVERS]


def table(title: str, header: Row, rows: Iterable[Row]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    if not lines:
        return ""
    top = ["| " + " | ".join(header) + " |", "|" + "---|" * len(header)]
    return "\n".join([f"### {title}", "", *top, *lines, "", ""])


def report(results: Results) -> str:
    by_solver = ["System", *SOLVER_COLUMNS]
    backends = results.backends()
    parts = [
        *(
            table(
                f"Whole programs with {switch}",
                whole_programs.HEADER,
                whole_programs.rows(results, switch),
            )
            for switch in whole_programs.SWITCHES
        ),
        table(
            "Direct solvers with -pipegpu_replace_direct",
            ["System", "Rows", "Stock's best, s", "Speed-up", "Backward error, stock / pipegpu"],
            direct_solves.rows(results),
        ),
        table(
            "Large systems: pipeamg-gpu over the faster of GAMG and BoomerAMG",
            large_solves.HEADER,
            large_solves.rows(results),
        ),
        table(
            "A process's peak memory with a million rows, and pipegpu's over it",
            large_solves.MEMORY_HEADER,
            large_solves.memory_rows(results),
        ),
        table(
            "An iteration with pipeamg-gpu, and the share of the memory's bandwidth that it draws",
            large_solves.BANDWIDTH_HEADER,
            large_solves.bandwidth_rows(results),
        ),
        table(
            "Speed-up to a true residual of 1e-8: geometric mean (worst case)",
            ["", *solution_tables.SITUATIONS.values()],
            solution_tables.headline(results),
        ),
        table(
            "The same" + solution_tables.FIRST_BUILD_REMARK,
            ["", *solution_tables.SITUATIONS.values()],
            solution_tables.headline(results, solution_tables.FIRST_BUILD),
        ),
        table(
            "Each side's best with new values: speed-up then, with the same matrix, and at first",
            ["System", "Stock PETSc", "pipegpu", "Speed-ups"],
            solution_tables.best_choices(results),
        ),
        table(
            "Multigrid: speed-up with new values, with the same matrix, and at first",
            ["System", "`gamg` on both sides", "The best stock multigrid", "`pipeamg-gpu` over it"],
            solution_tables.multigrid(results),
        ),
        table(
            "Multigrid at large sizes: iterations, and the set-up and peak memory for each nonzero",
            ["System", "`pipeamg-gpu`", "ns", "Bytes", "`gamg`", "ns", "Bytes"],
            solution_tables.multigrid_scaling(results),
        ),
        table(
            "Speed-up with ILU and ICC: geometric mean (worst case)",
            ["", *solution_tables.RACE_TITLES],
            solution_tables.summary(results),
        ),
        table(
            "The best PETSc with new values: speed-up then, with the same matrix, and at first",
            ["System", *solution_tables.RACE_TITLES],
            solution_tables.by_system(results),
        ),
        table(
            "Short solves: speed-up (worst case); those over 1.1 times stock's time plus 0.5 ms",
            ["", *solution_tables.SITUATIONS.values()],
            solution_tables.short_solves(results),
        ),
        table(
            "Eight right-hand sides, by CG with Jacobi",
            ["System", "Entries a row", "KSPMatSolve over eight of pipegpu's solves"],
            solution_tables.columns(results),
        ),
        table(
            "Natural-order ILU and pipeilu-gpu",
            ["System", "Iterations, ilu", "pipeilu-gpu", "Launches at most, ilu", "pipeilu-gpu"],
            solution_tables.colours(results),
        ),
        table(
            "Mirrors at large sizes: a CG iteration and the mirror, for each nonzero",
            ["System", "ILU: ns", "Bytes", "Over PETSc's", "ICC: ns", "Bytes", "Over PETSc's"],
            solution_tables.mirror_scaling(results),
        ),
        table(
            "Speed-up: geometric mean (worst case)", ["", *SOLVER_COLUMNS], tables.summary(results)
        ),
    ]
    for backend in backends:
        peers, name = (
            (("viennacl-opencl",), "ViennaCL")
            if backend == "opencl"
            else (CPU_PEERS, "fastest CPU peer")
        )
        parts.append(
            table(
                f"Microseconds an iteration: {name} / {backend}",
                by_solver,
                tables.race(results, "protocol", f"pipegpu/1/{backend}", peers, 1e-6),
            )
        )
    parts.append(
        table(
            "Milliseconds a solve with Jacobi and new values: best PETSc / auto",
            by_solver,
            tables.race(results, "jacobi", "pipegpu", ("petsc",), 1e-3),
        )
    )
    parts.append(
        table(
            "Speed-up of the first such solve, conversion included",
            by_solver,
            tables.first_solves(results),
        )
    )
    parts.append(
        table(
            "Milliseconds a solve on the meshes, with Jacobi and new values: best PETSc / auto",
            ["System", *(SOLVER_TITLES[solver] for solver in FURTHER_SOLVERS)],
            tables.further_solvers(results),
        )
    )
    for backend in backends:
        header = [
            "System",
            "Product, µs",
            "Separate / fused dots",
            "Share of a CG iteration",
            "Refresh, products",
            "Conversion, products",
            "The process's first",
            "Bytes / CSR's, on the host",
            "Of the memory bandwidth",
        ]
        parts.append(table(f"The product on {backend}", header, tables.products(results, backend)))
    parts += [
        table(
            "The host's copy, over all systems: median (worst case)",
            ["", "In pipegpu's products", "In stock AIJ's products"],
            tables.copy_costs(results),
        ),
        table(
            "Relative difference from stock PETSc's true residual after 30 iterations",
            by_solver,
            tables.residual_differences(results),
        ),
        table(
            "CG on the host at the largest sizes",
            ["System", "ns a nonzero", "Bytes a nonzero", "GB/s", "Of the memory bandwidth"],
            tables.scaling(results),
        ),
        table(
            "Milliseconds for CG with Jacobi",
            ["System", "Contender", "First, cold kernel cache", "First, warm", "Later"],
            tables.kernel_cache(results),
        ),
        table(
            "Peak memory of a solve with Jacobi, MB above the assembled system",
            ["System", "Contender", *SOLVER_COLUMNS],
            tables.memory(results),
        ),
        table(
            "The back ends",
            ["Back end", "Launch, µs", "Read, µs", "Memory bandwidth, GB/s"],
            tables.devices(results),
        ),
        table(
            "Cost model over measured time (CG, BiCGStab, GMRES)",
            ["System", *backends],
            tables.model_check(results),
        ),
        table(
            "Projection, not measured: microseconds an iteration on GPUs, 7 entries a row",
            ["Rows a rank", "Ranks", *SOLVER_COLUMNS],
            tables.projection(results),
        ),
    ]
    return "".join(parts)
