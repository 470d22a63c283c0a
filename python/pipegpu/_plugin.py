"""Finds the plugin and petsc4py's PETSc, and calls their C functions."""

from __future__ import annotations

import ctypes
import functools
import importlib.machinery
import os
from pathlib import Path

FOLDER = Path(__file__).resolve().parent


class Error(RuntimeError):
    """pipegpu cannot run here, or one of its calls has failed."""


def library_path() -> str:
    """The path of libpipegpu.so, which -dll_append takes in a program of any language."""
    return os.environ.get("PIPEGPU_LIBRARY") or str(FOLDER / "lib" / "libpipegpu.so")


@functools.cache
def petsc() -> ctypes.PyDLL:
    """petsc4py's PETSc. An import would start it, before the script has passed its arguments."""
    try:
        import petsc4py.lib
    except ImportError as error:
        raise Error(f"pipegpu needs petsc4py, which cannot be imported: {error}") from error
    folder = os.path.join(*petsc4py.lib.getPathArchPETSc())
    module = importlib.machinery.PathFinder.find_spec("PETSc", [folder])
    if module is None or module.origin is None:
        raise Error(f"petsc4py has no PETSc module for this Python in {folder}")
    return _load(module.origin)


@functools.cache
def plugin() -> ctypes.PyDLL:
    """The plugin, once it has found that it fits petsc4py's PETSc and MPI."""
    petsc()
    library = _load(library_path())
    library.PipeGPUGetLoadError.restype = ctypes.c_char_p
    if error := library.PipeGPUGetLoadError():
        message = os.fsdecode(error)
        if "was built for" in message:
            message += " To do so, add --force-reinstall --no-cache-dir to its pip install."
        raise Error(message)
    return library


def _load(path: str) -> ctypes.PyDLL:
    # PyDLL keeps the interpreter's lock, which petsc4py's error handler needs.
    try:
        return ctypes.PyDLL(path, ctypes.RTLD_LOCAL)
    except OSError as error:
        raise Error(f"cannot load {error}") from error


def call(library: ctypes.PyDLL, function: str, *arguments: object) -> None:
    if code := getattr(library, function)(*arguments):
        raise Error(f"{function}() has failed with PETSc's error code {code}")


def _holds(function: str) -> bool:
    answer = ctypes.c_int()
    call(petsc(), function, ctypes.byref(answer))
    return bool(answer.value)


def is_petsc_running() -> bool:
    return _holds("PetscInitialized")


def has_petsc_ended() -> bool:
    return _holds("PetscFinalized")


def set_option(name: str, value: str | None = None) -> None:
    """PETSc takes these before it starts, too."""
    text = None if value is None else os.fsencode(value)
    call(petsc(), "PetscOptionsSetValue", None, name.encode(), text)
