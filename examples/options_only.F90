! A Fortran program needs no bindings either:
!   ./options_only -dll_append /prefix/lib/libpipegpu.so -ksp_type pipebcgs-gpu -pc_type jacobi
program options_only
#include <petsc/finclude/petscksp.h>
  use petscksp
  implicit none
  Mat :: A
  Vec :: x, b
  KSP :: ksp
  PetscInt, parameter :: n = 1000
  PetscScalar, parameter :: one = 1, diagonal = 2.5
  PetscInt :: row, first, last
  PetscReal :: error
  PetscErrorCode :: ierr

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(MatCreate(PETSC_COMM_WORLD, A, ierr))
  PetscCallA(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, n, n, ierr))
  PetscCallA(MatSetFromOptions(A, ierr))
  PetscCallA(MatSetUp(A, ierr))
  PetscCallA(MatGetOwnershipRange(A, first, last, ierr))
  do row = first, last - 1
    PetscCallA(MatSetValue(A, row, row, diagonal, INSERT_VALUES, ierr))
    if (row > 0) then
      PetscCallA(MatSetValue(A, row, row - 1, -one, INSERT_VALUES, ierr))
    end if
  end do
  PetscCallA(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(MatCreateVecs(A, x, b, ierr))
  PetscCallA(VecSet(x, one, ierr))
  PetscCallA(MatMult(A, x, b, ierr))

  PetscCallA(KSPCreate(PETSC_COMM_WORLD, ksp, ierr))
  PetscCallA(KSPSetOperators(ksp, A, A, ierr))
  PetscCallA(KSPSetFromOptions(ksp, ierr))
  PetscCallA(KSPSolve(ksp, b, x, ierr))

  PetscCallA(VecShift(x, -one, ierr))
  PetscCallA(VecNorm(x, NORM_INFINITY, error, ierr))
  print '(a, es8.1)', 'largest error', error
  if (.not. error < 1e-3) error stop 'The solution is wrong'

  PetscCallA(KSPDestroy(ksp, ierr))
  PetscCallA(MatDestroy(A, ierr))
  PetscCallA(VecDestroy(x, ierr))
  PetscCallA(VecDestroy(b, ierr))
  PetscCallA(PetscFinalize(ierr))
end program
