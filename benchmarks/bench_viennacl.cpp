// Times ViennaCL's pipelined solvers by the paper's protocol, in each of its formats.
//
//   -memory opencl | openmp
#define VIENNACL_WITH_OPENCL
#define VIENNACL_WITH_OPENMP
#define CL_TARGET_OPENCL_VERSION 120
#define CL_USE_DEPRECATED_OPENCL_1_2_APIS
#include <map>
#include <viennacl/compressed_matrix.hpp>
#include <viennacl/ell_matrix.hpp>
#include <viennacl/linalg/bicgstab.hpp>
#include <viennacl/linalg/cg.hpp>
#include <viennacl/linalg/gmres.hpp>
#include <viennacl/sliced_ell_matrix.hpp>

#include "system.hpp"
#include "timing.hpp"

namespace pipegpu::bench {
namespace {

using Rows = std::vector<std::map<unsigned, PetscScalar>>;
using Vector = viennacl::vector<PetscScalar>;

Rows rowsOf(Mat matrix) {
  PetscInt count = 0;
  check(MatGetSize(matrix, &count, nullptr));
  Rows rows(count);
  for (PetscInt row = 0; row < count; ++row) {
    PetscInt length = 0;
    const PetscInt* columns = nullptr;
    const PetscScalar* values = nullptr;
    check(MatGetRow(matrix, row, &length, &columns, &values));
    for (PetscInt k = 0; k < length; ++k)
      rows[row].emplace_hint(rows[row].end(), columns[k], values[k]);
    check(MatRestoreRow(matrix, row, &length, &columns, &values));
  }
  return rows;
}

class Race {
 public:
  Race(const System& system, viennacl::memory_types memory)
      : rows_(rowsOf(system.matrix)), context_(memory), b_(rows_.size(), context_) {
    const PetscScalar* values = nullptr;
    check(VecGetArrayRead(system.b, &values));
    viennacl::fast_copy(values, values + rows_.size(), b_.begin());
    check(VecRestoreArrayRead(system.b, &values));
  }

  std::size_t rows() const { return rows_.size(); }

  template <class Matrix>
  void run(const char* format) {
    Matrix matrix(context_);
    viennacl::copy(rows_, matrix);
    constexpr double tolerance = 1e-150;  // never met
    time(matrix, format, "cg", viennacl::linalg::cg_tag(tolerance, protocolIterations));
    time(matrix, format, "bcgs", viennacl::linalg::bicgstab_tag(tolerance, protocolIterations));
    time(matrix, format, "gmres",
         viennacl::linalg::gmres_tag(tolerance, protocolIterations, protocolIterations));
  }

 private:
  template <class Matrix, class Tag>
  void time(const Matrix& matrix, const char* format, const char* solver, const Tag& tag) {
    const auto solve = [&] {
      return secondsOf([&] {
        const Vector x = viennacl::linalg::solve(matrix, b_, tag);
        viennacl::backend::finish();
      });
    };
    solve();
    double& best = best_.try_emplace(solver, giveUpAbove(solver)).first->second;
    const double seconds = medianSeconds(solve, best);
    best = std::min(best, seconds);
    report(solver, format, "seconds", seconds);
    report(solver, format, "iterations", static_cast<double>(tag.iters()));
  }

  Rows rows_;
  viennacl::context context_;
  Vector b_;
  std::map<std::string, double> best_;
};

void run() {
  const bool isOpenCl = textOption("-memory", "opencl") == "opencl";
  Race race(System(), isOpenCl ? viennacl::OPENCL_MEMORY : viennacl::MAIN_MEMORY);
  race.run<viennacl::compressed_matrix<PetscScalar>>("csr");
  // On the host, ViennaCL 1.7 reads a slice too many if the rows fill their last slice of 32.
  if (isOpenCl || race.rows() % 32 != 0) race.run<viennacl::sliced_ell_matrix<PetscScalar>>("sell");
  race.run<viennacl::ell_matrix<PetscScalar>>("ell");
}

}  // namespace
}  // namespace pipegpu::bench

int main(int argc, char** argv) {
  return pipegpu::bench::runWithPetsc(argc, argv, pipegpu::bench::run);
}
