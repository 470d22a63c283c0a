"""Faster Krylov solves for programs on petsc4py, such as those of FEniCSx, Firedrake and FiPy.

import pipegpu
pipegpu.enable()
"""

from __future__ import annotations

import ctypes
import gc
import json
import sys
from collections.abc import Iterator
from typing import Any, TypedDict

from . import _plugin
from ._plugin import Error, library_path

__all__ = ["BACKENDS", "Error", "SolverSummary", "enable", "library_path", "summary"]

# Both in the order of the enumerations in pipegpu.h
BACKENDS = ("auto", "cuda", "opencl", "host")
_SWITCHES = (None, "-pipegpu_replace", "-pipegpu_replace_pc", "-pipegpu_replace_direct")


class SolverSummary(TypedDict):
    """The solves of one prefix, KSP type and PC type. docs/python.md explains each key."""

    prefix: str
    ksp_type: str
    pc_type: str
    solves: int
    iterations: int
    seconds: float
    replaced: bool
    in_pipegpu: str
    in_petsc: str
    substituted_solves: int
    why_kept: str
    pin: str
    inexact: bool
    advice: str


def enable(
    *,
    backend: str | None = None,
    threads: int | None = None,
    replace_pc: bool = False,
    replace_direct: bool = False,
) -> None:
    """Has PETSc's solvers run in pipegpu's kernels, as -pipegpu_replace does.

    Call it on every rank, before or after PETSc starts, and as often as you like. It does not start
    PETSc. Each call sets both switches anew, and keeps a back end or threads that it does not name.

    backend: "auto", "host", "opencl" or "cuda".
    threads: a limit on the host's threads; 0 is OMP_NUM_THREADS, or the rank's share of the cores.
    replace_pc: pipegpu's multigrid may stand in for a preconditioner, where that pays.
    replace_direct: it may also iterate, to full accuracy, in the place of a costly LU or Cholesky.

    Raises Error if the plugin was built for another PETSc or MPI than petsc4py's.
    """
    if backend is not None and backend not in BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(BACKENDS)}, not {backend!r}")
    if threads is not None and not 0 <= threads < 2**31:
        raise ValueError(f"threads must be a count, or 0 for the default, not {threads!r}")
    plugin = _plugin.plugin()
    if _plugin.has_petsc_ended():
        raise Error("PETSc has been finalised")
    if backend is not None:
        _plugin.call(plugin, "PipeGPUSetBackend", None, BACKENDS.index(backend))
    if threads is not None:
        # As wide as any PetscInt
        _plugin.call(plugin, "PipeGPUSetThreads", None, ctypes.c_int64(threads))
    _plugin.call(plugin, "PipeGPUKeepSummary")

    level = 3 if replace_direct else 2 if replace_pc else 1
    if not _plugin.is_petsc_running():
        _ask_for_start(level)
        return
    _plugin.call(plugin, "PipeGPUSetReplacement", level)
    for ksp in _existing_solvers():
        _plugin.call(plugin, "KSPPipeGPUReplace", ctypes.c_void_p(ksp.handle))


def summary() -> list[SolverSummary]:
    """What ran where on this rank since enable(), for each solver, the slowest first."""
    plugin, text = _plugin.plugin(), ctypes.c_char_p()
    _plugin.call(plugin, "PipeGPUKeepSummary")
    _plugin.call(plugin, "PipeGPUGetSummary", ctypes.byref(text))
    solvers: list[SolverSummary] = json.loads((text.value or b"").decode(errors="replace"))
    return solvers


def _ask_for_start(level: int) -> None:
    if "," in library_path():
        raise Error(f"PETSc cannot load {library_path()} as it starts, for the comma in its path")
    # A -dll_append on the command line would take the place of ours.
    _plugin.set_option("-dll_prepend", library_path())
    for at, switch in enumerate(_SWITCHES):
        if switch and at <= level:
            _plugin.set_option(switch)
        elif switch:
            _plugin.call(_plugin.petsc(), "PetscOptionsClearValue", None, switch.encode())


def _existing_solvers() -> Iterator[Any]:
    """The KSPs that the script holds, itself or through a nonlinear solver."""
    module = sys.modules.get("petsc4py.PETSc")
    if module is None:
        return
    for item in gc.get_objects():
        # By its type, since isinstance() would wake lazy proxies.
        if not issubclass(type(item), (module.KSP, module.SNES, module.TS)) or not item.handle:
            continue
        ksp = item if isinstance(item, module.KSP) else _ksp_of(item, module)
        if ksp:
            yield ksp


def _ksp_of(solver: Any, module: Any) -> Any:
    if isinstance(solver, module.TS):
        solver = solver.getSNES() if solver.getType() else None
    return solver.getKSP() if solver else None
