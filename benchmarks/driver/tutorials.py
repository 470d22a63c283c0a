"""Tutorials of PETSc 3.18 and SLEPc, with the solvers of their own tests, at sizes of a second."""

import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

CLOCK = Path(__file__).parent.parent / "solve_clock.c"


@dataclass(frozen=True)
class Tutorial:
    name: str
    sources: str  # below the package's examples
    options: str
    package: str = "PETSc"

    def build(self, folder: Path) -> Path:
        """Compiles it where its package has installed it, without the plugin."""
        program = folder / self.name
        if program.exists():
            return program
        sources = [str(examples_of(self.package) / source) for source in self.sources.split()]
        flags = pkg_config("--cflags", "--libs", self.package, "PETSc")
        folder.mkdir(parents=True, exist_ok=True)
        command = ["mpicc", "-O2", "-w", "-rdynamic", *sources, str(CLOCK), *flags, "-lm", "-ldl"]
        subprocess.run([*command, "-o", str(program)], check=True)
        return program


def pkg_config(*arguments: str) -> list[str]:
    return shlex.split(subprocess.check_output(["pkg-config", *arguments], text=True))


def examples_of(package: str) -> Path:
    """Debian keeps SLEPc's outside its prefix."""
    name = package.lower()
    prefix = Path(pkg_config("--variable=prefix", package)[0])
    places = [prefix / "share" / name, *Path("/usr/share", name).glob(f"3.*/share/{name}")]
    for place in places:
        if (place / "examples" / "src").is_dir():
            return place / "examples" / "src"
    raise FileNotFoundError(f"The examples of {package} are not installed")


CAVITY = "snes/tutorials/ex19.c"
REACTION = "ts/tutorials/advection-diffusion-reaction"
FULL_CYCLE = "-ksp_type fgmres -pc_type mg -pc_mg_type full"

TUTORIALS = [
    Tutorial("cavity-mg", CAVITY, f"-da_refine 6 -snes_monitor_short {FULL_CYCLE}"),
    Tutorial(
        "cavity-fieldsplit",
        CAVITY,
        "-da_refine 5 -snes_monitor_short -ksp_type fgmres -pc_type fieldsplit"
        " -pc_fieldsplit_type multiplicative",
    ),
    Tutorial("cavity-hypre", CAVITY, "-da_refine 5 -snes_monitor_short -pc_type hypre"),
    Tutorial(
        "bratu-mffd-mg",
        "snes/tutorials/ex5.c",
        "-mms 1 -da_refine 3 -snes_grid_sequence 4 -snes_mf_operator -snes_converged_reason"
        " -pc_type mg",
    ),
    Tutorial(
        "icesheet-mg",
        "snes/tutorials/ex48.c",
        f"-M 12 -P 4 -da_refine 2 -thi_mat_type baij {FULL_CYCLE} -mg_levels_ksp_type gmres"
        " -mg_levels_ksp_max_it 1 -mg_levels_pc_type bjacobi",
    ),
    Tutorial(
        "elasticity-gamg",
        "ksp/ksp/tutorials/ex56.c",
        "-ne 23 -alpha 1.e-3 -two_solves -use_mat_nearnullspace -ksp_converged_reason -ksp_type cg"
        " -pc_type gamg -pc_gamg_agg_nsmooths 1 -pc_gamg_reuse_interpolation true"
        " -pc_gamg_esteig_ksp_max_it 10 -pc_gamg_threshold -0.01 -pc_gamg_coarse_eq_limit 200"
        " -pc_gamg_process_eq_limit 30 -pc_gamg_repartition false -pc_mg_cycle_type v"
        " -pc_gamg_use_parallel_coarse_grid_solver -mg_levels_ksp_type chebyshev"
        " -mg_levels_ksp_max_it 2 -mg_levels_ksp_chebyshev_esteig 0,0.2,0,1.05"
        " -mg_coarse_ksp_type cg -mg_coarse_pc_type jacobi",
    ),
    Tutorial(
        "poisson3d-mg",
        "ksp/ksp/tutorials/ex45.c",
        "-da_grid_x 97 -da_grid_y 97 -da_grid_z 97 -pc_type mg -pc_mg_levels 5"
        " -mg_levels_ksp_type richardson -mg_levels_ksp_max_it 1 -mg_levels_pc_type bjacobi",
    ),
    Tutorial(
        "neumann2d-mg",
        "ksp/ksp/tutorials/ex50.c",
        "-da_grid_x 1025 -da_grid_y 1025 -pc_type mg -pc_mg_levels 9 -ksp_converged_reason",
    ),
    Tutorial(
        "stokes-schur",
        "ksp/ksp/tutorials/ex42.c",
        "-mx 20 -stokes_ksp_converged_reason -stokes_pc_type fieldsplit"
        " -stokes_pc_fieldsplit_type schur",
    ),
    Tutorial(
        "stokes-stag-mg",
        "dm/impls/stag/tutorials/ex4.c",
        "-dim 2 -coefficients layers -nondimensional -isoviscous -eta1 1.0 -stag_grid_x 256"
        " -stag_grid_y 256 -build_auxiliary_operator -ksp_converged_reason -ksp_type fgmres"
        " -pc_type fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_schur_fact_type upper"
        " -fieldsplit_element_ksp_type preonly -fieldsplit_element_pc_type jacobi"
        " -fieldsplit_face_pc_type mg -fieldsplit_face_pc_mg_levels 6"
        " -fieldsplit_face_pc_mg_galerkin -fieldsplit_face_mg_levels_ksp_type chebyshev"
        " -fieldsplit_face_mg_levels_pc_type jacobi",
    ),
    Tutorial(
        "heat-ts",
        "ts/tutorials/ex13.c",
        "-da_grid_x 128 -da_grid_y 128 -ts_dt 1e-3 -ts_max_steps 100 -ts_monitor",
    ),
    Tutorial(
        "cavity-ts",
        "ts/tutorials/ex26.c",
        "-da_refine 4 -lidvelocity 100 -grashof 1e3 -ts_max_steps 50 -ts_rtol 1e-3 -ts_atol 1e-3",
    ),
    Tutorial(
        "grayscott-ts",
        f"{REACTION}/ex5.c {REACTION}/reaction_diffusion.c",
        "-da_refine 1 -ts_monitor -ts_max_time 200",
    ),
    Tutorial(
        "bearing-tao",
        "tao/bound/tutorials/jbearing2.c",
        "-mx 500 -my 500 -ecc 0.99 -tao_type gpcg -tao_gatol 1.e-5 -tao_smonitor",
    ),
    Tutorial(
        "torsion-tao",
        "tao/unconstrained/tutorials/eptorsion2.c",
        "-mx 500 -my 500 -tao_type nls -tao_gatol 1.e-4 -tao_smonitor",
    ),
    Tutorial(
        "eigen-slepc",
        "eps/tutorials/ex2.c",
        "-n 180 -eps_nev 4 -eps_ncv 20 -eps_target 0 -terse -st_type sinvert -st_ksp_type cg"
        " -st_pc_type jacobi",
        package="SLEPc",
    ),
]
