"""The Python package, each case in a process of its own, as a user would run it.

PIPEGPU_LAUNCHER starts two ranks. PIPEGPU_STRANGER is a loader that was built for another PETSc.
"""

import os
import shlex
import subprocess
import sys
import tempfile
import textwrap
import unittest
from pathlib import Path

SOLVE = """
def solver(prefix=None, kind="cg"):
    from petsc4py import PETSc
    n = 400
    matrix = PETSc.Mat().createAIJ(n, nnz=(3, 1))
    for i in range(*matrix.getOwnershipRange()):
        for j in range(max(i - 1, 0), min(i + 2, n)):
            matrix[i, j] = 2.5 if i == j else -1
    matrix.assemble()
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setType(kind)
    ksp.getPC().setType("jacobi")
    ksp.setOptionsPrefix(prefix)
    return ksp

def solve(ksp):
    matrix = ksp.getOperators()[0]
    x, b = matrix.createVecs()
    b.set(1)
    ksp.solve(b, x)
    assert (b - matrix * x).norm() < 1e-3 * b.norm()
"""


class Package(unittest.TestCase):
    def run_script(self, text, before=(), after=(), launcher=(), status=0, **environment):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "helper.py").write_text(SOLVE)
            script = Path(folder, "app.py")
            script.write_text("from helper import solve, solver\n" + textwrap.dedent(text))
            result = subprocess.run(
                [*launcher, sys.executable, *before, str(script), *after],
                env={**os.environ, **environment},
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                timeout=100,
            )
        self.assertEqual(result.returncode, status, result.stdout)
        return result.stdout

    def test_enable_before_petsc_starts_leaves_the_start_to_the_script(self):
        self.run_script(
            """
            import sys, petsc4py, pipegpu
            pipegpu.enable(replace_direct=True)
            pipegpu.enable(backend="host", threads=1)
            assert pipegpu.summary() == []
            petsc4py.init(sys.argv)
            from petsc4py import PETSc
            assert PETSc.Options().getInt("mine") == 7
            solve(solver('a"_'))
            [entry] = pipegpu.summary()
            assert set(entry) == set(pipegpu.SolverSummary.__annotations__), entry
            assert (entry["prefix"], entry["ksp_type"], entry["solves"]) == ('a"_', "cg", 1), entry
            assert entry["replaced"] and entry["seconds"] > 0 and not entry["why_kept"], entry
            """,
            after=["-mine", "7"],
        )

    def test_enable_after_the_start_reaches_old_and_new_solvers(self):
        output = self.run_script(
            """
            import pipegpu
            old = solver("old_")
            solve(old)
            pipegpu.enable()
            pipegpu.enable(replace_pc=True)
            solve(old), solve(solver("new_"))
            found = {entry["prefix"]: entry for entry in pipegpu.summary()}
            assert "before pipegpu was loaded" in found["old_"]["in_petsc"], found
            assert found["new_"]["replaced"] and "small" in found["new_"]["why_kept"], found
            """
        )
        self.assertNotIn("pipegpu summary", output)

    def test_bad_keywords_are_refused(self):
        for call, message in (("backend='metal'", "one of auto"), ("threads=-1", "a count")):
            output = self.run_script(f"import pipegpu; pipegpu.enable({call})", status=1)
            self.assertRegex(output, f"ValueError: .*{message}")

    def test_module_runs_an_unchanged_script(self):
        script = """
            import sys
            assert __name__ == "__main__" and sys.argv[1:] == ["--quiet", "-pipegpu_replace_pc"]
            solve(solver())
            sys.exit(0)
            """
        for launcher in ([], shlex.split(os.environ["PIPEGPU_LAUNCHER"])):
            output = self.run_script(
                script, ["-m", "pipegpu"], ["--quiet", "-pipegpu_replace_pc"], launcher
            )
            self.assertEqual(output.count("in pipegpu: "), 1, output)
            self.assertIn("kept its preconditioner", output)

    def test_module_passes_on_the_status_and_says_if_petsc_never_ran(self):
        output = self.run_script("raise SystemExit(3)", ["-m", "pipegpu"], status=3)
        self.assertIn("never started PETSc", output)

    def test_loading_adds_nothing_of_petsc_to_the_global_scope(self):
        self.run_script(
            """
            import ctypes, petsc4py, pipegpu
            petsc4py.init(["-dll_append", pipegpu.library_path(), "-pipegpu_replace"])
            solve(solver())
            scope = ctypes.CDLL(None)
            assert hasattr(scope, "PipeGPURegisterAll")
            for symbol in ("KSPSolve", "dgemm_", "clGetPlatformIDs"):
                assert not hasattr(scope, symbol), symbol
            """
        )

    @unittest.skipUnless("PIPEGPU_STRANGER" in os.environ, "it needs the build tree's stranger")
    def test_plugin_for_another_petsc_raises_and_names_both(self):
        for start in ("", "from petsc4py import PETSc"):
            output = self.run_script(
                f"""
                {start}
                import pipegpu
                try:
                    pipegpu.enable()
                except pipegpu.Error as error:
                    print(error)
                solve(solver())
                """,
                PIPEGPU_LIBRARY=os.environ["PIPEGPU_STRANGER"],
            )
            self.assertRegex(output, r"built for PETSc 3\.99 with .* runs PETSc 3\.\d+ with .*MPI")


if __name__ == "__main__":
    unittest.main()
