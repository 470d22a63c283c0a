#include "petsc/ksp/spectrum.hpp"

#include <algorithm>

#include "petsc/errors.hpp"

// After PETSc's own headers
#include <petscblaslapack.h>

namespace pipegpu {
namespace {

// LAPACK divides by zero on purpose.
template <class Call>
void callLapack(const char* name, Call call) {
  PetscBLASInt status = 0;
  check(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  call(&status);
  check(PetscFPTrapPop());
  if (status != 0) {
    throw Error(Error::Cause::device,
                std::string("LAPACK's ") + name + " failed with status " + std::to_string(status));
  }
}

// n + 1 rows and n columns
std::vector<Real> denseHessenberg(const ArnoldiLeastSquares& arnoldi) {
  const std::size_t n = arnoldi.hessenbergColumns();
  std::vector<Real> dense((n + 1) * n);
  for (std::size_t j = 0; j < n; ++j) {
    std::copy_n(arnoldi.hessenbergColumn(static_cast<int>(j)), j + 2, &dense[j * (n + 1)]);
  }
  return dense;
}

}  // namespace

Eigenvalues eigenvaluesOf(const Tridiagonal& lanczos) {
  Tridiagonal work = lanczos;
  auto n = static_cast<PetscBLASInt>(work.diagonal.size());
  if (n == 0) return {};
  work.offDiagonal.resize(n);
  PetscBLASInt one = 1;
  Real unused = 0;
  callLapack("steqr", [&](PetscBLASInt* status) {
    LAPACKsteqr_("N", &n, work.diagonal.data(), work.offDiagonal.data(), &unused, &one, &unused,
                 status);
  });
  return {work.diagonal.begin(), work.diagonal.end()};
}

Eigenvalues eigenvaluesOf(const ArnoldiLeastSquares& arnoldi) {
  PetscBLASInt n = arnoldi.hessenbergColumns(), rows = n + 1, workSize = 5 * rows, one = 1;
  if (n == 0) return {};
  std::vector<Real> h = denseHessenberg(arnoldi), real(n), imaginary(n), work(workSize);
  Real unused = 0;
  callLapack("geev", [&](PetscBLASInt* status) {
    LAPACKgeev_("N", "N", &n, h.data(), &rows, real.data(), imaginary.data(), &unused, &one,
                &unused, &one, work.data(), &workSize, status);
  });
  Eigenvalues values;
  for (PetscBLASInt i = 0; i < n; ++i) values.emplace_back(real[i], imaginary[i]);
  std::stable_sort(values.begin(), values.end(),
                   [](auto a, auto b) { return a.real() < b.real(); });
  return values;
}

std::vector<Real> singularValuesOf(const ArnoldiLeastSquares& arnoldi) {
  PetscBLASInt n = arnoldi.hessenbergColumns(), rows = n + 1, workSize = 5 * rows, one = 1;
  if (n == 0) return {};
  std::vector<Real> h = denseHessenberg(arnoldi), values(n), work(workSize);
  Real unused = 0;
  callLapack("gesvd", [&](PetscBLASInt* status) {
    LAPACKgesvd_("N", "N", &rows, &n, h.data(), &rows, values.data(), &unused, &one, &unused, &one,
                 work.data(), &workSize, status);
  });
  return values;
}

}  // namespace pipegpu
