"""Spack's recipe. docs/installation.md says how to use it."""

import shutil
from pathlib import Path

from spack.package import *


class Pipegpu(CMakePackage, CudaPackage):
    """Fused Krylov solvers and preconditioners, as a plugin for PETSc."""

    # The checkout that holds this file
    git = Path(__file__).resolve().parents[4].as_uri()

    license("BSD-2-Clause")

    version("main", branch="main")

    variant("opencl", default=False, description="Build the OpenCL back end")
    variant("python", default=False, description="Install the Python package")
    variant("tools", default=True, description="Build pipegpu-compare")

    depends_on("c", type="build")
    depends_on("cxx", type="build")
    depends_on("cmake@3.21:", type="build")
    depends_on("petsc@3.18: +shared ~complex")
    depends_on("cuda@12:", when="+cuda")
    depends_on("opencl", when="+opencl")
    depends_on("zlib-api", when="+tools")
    depends_on("libarchive", when="+tools")

    extends("python@3.10:", when="+python")
    depends_on("py-petsc4py", when="+python", type="run")

    conflicts("platform=darwin", msg="pipegpu needs Linux")
    conflicts("platform=windows", msg="pipegpu needs Linux")

    def cmake_args(self) -> list[str]:
        arguments = [
            self.define("PETSC_DIR", self.spec["petsc"].prefix),
            self.define("PETSC_ARCH", ""),
            self.define("CMAKE_INSTALL_LIBDIR", "lib"),
            self.define("CMAKE_UNITY_BUILD", True),
            self.define("CMAKE_DISABLE_FIND_PACKAGE_OpenCL", self.spec.satisfies("~opencl")),
            self.define("PIPEGPU_BUILD_TESTS", False),
            self.define_from_variant("PIPEGPU_BUILD_TOOLS", "tools"),
            self.define_from_variant("PIPEGPU_CUDA", "cuda"),
        ]
        if self.spec.satisfies("+cuda") and not self.spec.satisfies("cuda_arch=none"):
            architectures = self.spec.variants["cuda_arch"].value
            arguments.append(self.define("PIPEGPU_CUDA_ARCHITECTURES", architectures))
        return arguments

    def python_folder(self) -> Path:
        return Path(self.prefix, self.spec["python"].package.platlib)

    @run_after("install", when="+python")
    def install_python_package(self) -> None:
        package = self.python_folder() / "pipegpu"
        shutil.copytree(Path(self.stage.source_path, "python", "pipegpu"), package)
        (package / "lib").symlink_to(self.prefix.lib)

    def setup_run_environment(self, env: "EnvironmentModifications") -> None:
        env.set("PIPEGPU_LIBRARY", str(Path(self.prefix.lib, "libpipegpu.so")))
        if self.spec.satisfies("+python"):
            env.prepend_path("PYTHONPATH", str(self.python_folder()))
