c_stdlib: [sysroot]
c_stdlib_version: ["2.28"]
mpi: [mpich, openmpi]
petsc: ["3.25"]
