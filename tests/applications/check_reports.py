"""Checks what -pipegpu_summary and -pipegpu_dump give in programs that know nothing of them."""

import argparse
import re
import shlex
import subprocess
import tempfile
import unittest
from pathlib import Path

GRID = "-m 100 -n 100"


def run(program, options, folder=None):
    command = [*shlex.split(arguments.launcher), program, "-dll_append", arguments.plugin]
    return subprocess.run(
        command + options.split(), cwd=folder, capture_output=True, text=True, check=False
    )


class Summary(unittest.TestCase):
    def summary(self, program, options):
        done = run(program, options + " -pipegpu_summary")
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertEqual(done.stdout.count("pipegpu summary"), 1)
        text = done.stdout[done.stdout.index("pipegpu summary") :]
        self.assertLessEqual(len(text.splitlines()), 30, text)
        return text, done.stdout

    def test_fused_solve(self):
        text, output = self.summary(arguments.poisson, f"{GRID} -pipegpu_replace")
        iterations = re.search(r"iterations (\d+)", output).group(1)
        self.assertRegex(text, rf"gmres with \w+: 1 solve, {iterations} iterations, \S+ s")
        self.assertIn("the iterations, the product, the preconditioner; back end host", text)
        self.assertIn("try: -pipegpu_replace_pc", text)
        self.assertNotIn("Nothing was replaced", text)

    def test_chosen_preconditioner(self):
        options = f"{GRID} -pc_type gamg -log_view"
        self.assertIn("MatCoarsen", run(arguments.poisson, options).stdout)
        done = run(arguments.poisson, options + " -pipegpu_replace_pc")
        self.assertIn("PipeGPUCoarsen", done.stdout)
        self.assertNotIn("MatCoarsen", done.stdout)
        text, _ = self.summary(arguments.poisson, f"{GRID} -pc_type gamg -pipegpu_replace_pc")
        self.assertIn("for 1 solve; to pin that: -ksp_type gmres -pc_type pipeamg-gpu", text)

    def test_kept_preconditioner(self):
        text, _ = self.summary(arguments.poisson, "-pipegpu_replace_pc")
        self.assertIn("the system is small; to pin that: -pipegpu_replace_pc 0", text)

    def test_without_the_switch(self):
        text, _ = self.summary(arguments.poisson, GRID)
        self.assertIn("try: -pipegpu_replace", text)
        self.assertIn("Nothing was replaced", text)

    def test_direct_solver(self):
        options = f"{GRID} -pipegpu_replace -ksp_type preonly -pc_type redundant"
        text, _ = self.summary(arguments.poisson, options)
        self.assertIn("a direct solver gains nothing", text)
        self.assertIn("Nothing was replaced", text)
        self.assertNotIn("warning", text)

    def test_inexact_preonly(self):
        options = f"{GRID} -pipegpu_replace -ksp_type preonly -pc_type pipeamg-gpu"
        self.assertRegex(self.summary(arguments.poisson, options)[0], "warning: preonly.*-ksp_type")

    def test_many_inner_solvers(self):
        options = (
            "-pipegpu_replace -da_refine 4 -snes_max_it 1 -ksp_type fgmres -pc_type mg "
            "-mg_levels_ksp_type tfqmr -mg_levels_pc_type fieldsplit -ksp_max_it 3"
        )
        text, _ = self.summary(arguments.cavity, options)
        self.assertRegex(text, r"in PETSc: .*level 4 has (seq|mpi)maij")
        self.assertIn("mg_levels_4_ tfqmr with fieldsplit", text)
        self.assertRegex(text, r"and \d+ quicker solvers")


class Dump(unittest.TestCase):
    def test_chosen_solve(self):
        with tempfile.TemporaryDirectory() as folder:
            options = "-da_refine 1 -snes_grid_sequence 1 -snes_max_it 1 -snes_rtol 0.9"
            for solve, rows in ((1, "196"), (2, "676")):
                dump = f"{options} -pipegpu_dump A.bin -pipegpu_dump_solve {solve}"
                self.assertIn(f"solve {solve} to A.bin", run(arguments.cavity, dump, folder).stdout)
                compare = [arguments.compare, str(Path(folder) / "A.bin")]
                report = subprocess.run(compare, capture_output=True, text=True, check=True).stdout
                self.assertRegex(report, rf"\b{rows} rows")
                self.assertRegex(report, r"b from .*A\.bin")

    def test_solve_that_never_comes(self):
        done = run(arguments.poisson, "-pipegpu_dump unused -pipegpu_dump_solve 2")
        self.assertIn("nothing was dumped", done.stdout)

    def test_bad_requests(self):
        for options, cause in (
            ("-pipegpu_dump", "needs the name of a file"),
            ("-pipegpu_dump A.bin -pipegpu_dump_solve 0", "counts from 1"),
            ("-pipegpu_dump no/such/folder", "no/such/folder"),
        ):
            done = run(arguments.poisson, options)
            self.assertNotEqual(done.returncode, 0)
            self.assertIn(cause, done.stdout + done.stderr)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("plugin", "compare", "poisson", "cavity", "launcher"):
        parser.add_argument(f"--{name}", required=True)
    arguments = parser.parse_args()
    unittest.main(argv=[parser.prog])
