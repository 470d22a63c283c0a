"""Prints 'PETSC_DIR;PETSC_ARCH' for this Python's petsc4py, without starting PETSc."""

from pathlib import Path

import petsc4py
import petsc4py.lib


def main() -> None:
    folder = petsc4py.get_config()["PETSC_DIR"]
    _, arch = petsc4py.lib.getPathArchPETSc()
    if not Path(folder).is_dir():
        # PyPI's PETSc was in a temporary folder when petsc4py was built.
        import petsc

        folder = petsc.get_petsc_dir()
    print(f"{folder};{arch}")


if __name__ == "__main__":
    main()
