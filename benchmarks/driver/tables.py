"""The rows of each table in the report."""

from collections.abc import Iterator, Sequence
from statistics import geometric_mean, median

from .cost_model import Machine, iteration_bytes, iteration_counts, iteration_seconds
from .experiments import CPU_PEERS
from .results import FURTHER_SOLVERS, SOLVERS, Results

Row = Sequence[str]

# Assumed, not measured: a PCIe GPU with HBM, on a cluster with a low-latency network.
PROJECTED_GPU = Machine(launch_seconds=4e-6, read_seconds=10e-6, bandwidth=1000e9, hop_seconds=2e-6)


def is_mesh(system: str) -> bool:
    return ":" in system


def label(results: Results, system: str) -> str:
    return f"{system.split(':')[0]} {results.size(system, 'rows'):,.0f}"


def short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def mean_and_worst(ratios: Sequence[float]) -> str:
    return f"{geometric_mean(ratios):.2f} ({min(ratios):.2f})" if ratios else ""


def speedups(
    results: Results, experiment: str, solver: str, ours: str, peers: Sequence[str]
) -> dict[str, float]:
    """The peer's time over ours wherever both have one."""
    ratios = {}
    for system in results.systems(experiment):
        peer = results.best(experiment, system, solver, *peers)
        own = results.best(experiment, system, solver, ours)
        if peer and own:
            ratios[system] = peer[1] / own[1]
    return ratios


def summary(results: Results) -> Iterator[Row]:
    races = [
        (
            "Host, meshes, against the fastest CPU peer",
            "protocol",
            "pipegpu/1/host",
            CPU_PEERS,
            True,
        ),
        (
            "OpenCL, meshes, against ViennaCL",
            "protocol",
            "pipegpu/1/opencl",
            ("viennacl-opencl",),
            True,
        ),
        (
            "CUDA, meshes, against the fastest CPU peer",
            "protocol",
            "pipegpu/1/cuda",
            CPU_PEERS,
            True,
        ),
        ("Files, Jacobi, against PETSc at its best", "jacobi", "pipegpu", ("petsc",), False),
    ]
    for title, experiment, ours, peers, on_meshes in races:
        cells = []
        for solver in SOLVERS:
            found = speedups(results, experiment, solver, ours, peers)
            ratios = [ratio for system, ratio in found.items() if is_mesh(system) == on_meshes]
            cells.append(mean_and_worst(ratios))
        if any(cells):
            yield [title, *cells]


def race(
    results: Results,
    experiment: str,
    ours: str,
    peers: Sequence[str],
    unit: float,
    solvers: Sequence[str] = SOLVERS,
) -> Iterator[Row]:
    for system in results.systems(experiment):
        cells = []
        for solver in solvers:
            peer = results.best(experiment, system, solver, *peers)
            own = results.best(experiment, system, solver, ours)
            if peer and own:
                cells.append(
                    f"{short(peer[1] / unit)} / {short(own[1] / unit)} = {peer[1] / own[1]:.2f}"
                )
            else:
                cells.append("only the peer converges" if peer and experiment != "protocol" else "")
        if any(cells):
            yield [label(results, system), *cells]


def further_solvers(results: Results) -> Iterator[Row]:
    yield from race(results, "further", "pipegpu", ("petsc",), 1e-3, FURTHER_SOLVERS)
    columns = [speedups(results, "further", s, "pipegpu", ("petsc",)) for s in FURTHER_SOLVERS]
    if any(columns):
        yield ["Geometric mean (worst case)", *(mean_and_worst(list(c.values())) for c in columns)]


def first_speedups(results: Results, solver: str) -> dict[str, float]:
    ratios = {}
    for system in results.systems("jacobi"):
        runs = results.contenders("jacobi", system, solver)
        times = {name: run["first_seconds"] for name, run in runs.items() if run["reason"] > 0}
        own = times.pop("pipegpu/1/auto", None)
        if own and times:
            ratios[system] = min(times.values()) / own
    return ratios


def first_solves(results: Results) -> Iterator[Row]:
    columns = [first_speedups(results, solver) for solver in SOLVERS]
    for system in results.systems("jacobi"):
        cells = [f"{column[system]:.2f}" if system in column else "" for column in columns]
        if any(cells):
            yield [label(results, system), *cells]
    if any(columns):
        yield ["Geometric mean (worst case)", *(mean_and_worst(list(c.values())) for c in columns)]


def products(results: Results, backend: str) -> Iterator[Row]:
    ours = f"pipegpu/1/{backend}"
    for system in results.systems("product"):
        found = results.contenders("product", system, "cg")[ours]
        product = found["product_seconds"]
        csr_bytes = 12 * results.size(system, "nonzeros") + 4 * results.size(system, "rows")
        matrix_bytes = matrix_bytes_of(results, system)
        moved = matrix_bytes + 16 * results.size(system, "rows")
        cg = results.best("protocol", system, "cg", ours)
        yield [
            label(results, system),
            short(product * 1e6),
            f"{found['separate_seconds'] / found['fused_seconds']:.2f}",
            f"{product / cg[1]:.0%}" if cg else "",
            f"{found['refresh_seconds'] / product:.1f}",
            f"{found['conversion_seconds'] / product:.0f}",
            f"{found['first_conversion_seconds'] / product:.0f}",
            f"{matrix_bytes / csr_bytes:.2f}",
            f"{moved / product / Machine.measured(results, backend, system).bandwidth:.0%}",
        ]


def copy_costs(results: Results) -> Iterator[Row]:
    runs = [
        results.contenders("product", s, "cg")["pipegpu/1/host"] for s in results.systems("product")
    ]
    for work in ("refresh", "conversion") if runs else ():
        cells = []
        for unit in ("product_seconds", "stock_product_seconds"):
            costs = [run[f"{work}_seconds"] / run[unit] for run in runs]
            cells.append(f"{median(costs):.1f} ({max(costs):.1f})")
        yield [work.capitalize(), *cells]


def residual_differences(results: Results) -> Iterator[Row]:
    for system in results.systems("protocol"):
        cells = []
        for solver in SOLVERS:
            runs = results.contenders("protocol", system, solver)
            stock = next(m["residual"] for name, m in runs.items() if name.endswith("/1/aij"))
            cells.append(
                f"{abs(runs['pipegpu/1/host']['residual'] - stock) / stock:.0e}" if stock else ""
            )
        yield [label(results, system), *cells]


def scaling(results: Results) -> Iterator[Row]:
    for system in results.systems("scaling"):
        nonzeros = results.size(system, "nonzeros")
        run = results.contenders("scaling", system, "cg")["pipegpu/1/host"]
        seconds = run["seconds"] / run["iterations"]
        matrix_bytes = matrix_bytes_of(results, system)
        moved = iteration_bytes(
            iteration_counts(results, "cg"),
            results.size(system, "rows"),
            matrix_bytes,
            in_waves=True,
        )
        bandwidth = Machine.measured(results, "host", system).bandwidth
        yield [
            label(results, system),
            f"{seconds / nonzeros * 1e9:.2f}",
            f"{matrix_bytes / nonzeros:.2f}",
            short(moved / seconds / 1e9),
            f"{moved / seconds / bandwidth:.0%}",
        ]


def kernel_cache(results: Results) -> Iterator[Row]:
    for system in results.systems("warm"):
        cold = results.contenders("cold", system, "cg")
        for name, warm in results.contenders("warm", system, "cg").items():
            first = short(cold[name]["first_seconds"] * 1e3) if name in cold else ""
            yield [
                label(results, system),
                name,
                first,
                short(warm["first_seconds"] * 1e3),
                short(warm["seconds"] * 1e3),
            ]


def memory(results: Results) -> Iterator[Row]:
    for system in results.systems("memory"):
        runs = [results.contenders("memory", system, solver) for solver in SOLVERS]
        for name in runs[0]:
            yield [
                label(results, system),
                name,
                *(f"{run[name]['peak_bytes'] / 1e6:.0f}" for run in runs),
            ]


def devices(results: Results) -> Iterator[Row]:
    for backend in results.backends():
        machine = Machine.measured(results, backend)
        yield [
            backend,
            short(machine.launch_seconds * 1e6),
            short(machine.read_seconds * 1e6),
            short(machine.bandwidth / 1e9),
        ]


def matrix_bytes_of(results: Results, system: str) -> float:
    """The host's, since a device's count includes the staging buffer."""
    return results.contenders("product", system, "cg")["pipegpu/1/host"]["matrix_bytes"]


def model_check(results: Results) -> Iterator[Row]:
    for system in filter(is_mesh, results.systems("protocol")):
        if system not in results.systems("product"):
            continue
        cells = []
        for backend in results.backends():
            ratios = []
            for solver in SOLVERS:
                predicted = iteration_seconds(
                    iteration_counts(results, solver),
                    Machine.measured(results, backend),
                    results.size(system, "rows"),
                    matrix_bytes_of(results, system),
                )
                measured = results.best("protocol", system, solver, f"pipegpu/1/{backend}")
                ratios.append(f"{predicted / measured[1]:.1f}" if measured else "-")
            cells.append(", ".join(ratios))
        yield [label(results, system), *cells]


def projection(results: Results) -> Iterator[Row]:
    for rows in (4_000, 65_000, 1_000_000):
        for ranks in (1, 64, 4096):
            times = (
                iteration_seconds(
                    iteration_counts(results, solver), PROJECTED_GPU, rows, 7 * 9 * rows, ranks
                )
                for solver in SOLVERS
            )
            yield [f"{rows:,}", f"{ranks:,}", *(f"{seconds * 1e6:.0f}" for seconds in times)]
