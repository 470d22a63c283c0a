#pragma once

#include "petsc/errors.hpp"
#include "solvers/problem.hpp"

namespace pipegpu {

class MpiSum final : public GlobalSum {
 public:
  explicit MpiSum(MPI_Comm comm) : comm_(comm), isLocal_(commSize(comm) == 1) {}

  bool isLocal() const override { return isLocal_; }
  void sum(Real* values, int count) override {
    if (isLocal_) return;
    const ActivityScope scope(Activity::sum);
    ++counts.allReduces;
    checkMpi(MPI_Allreduce(MPI_IN_PLACE, values, count, MPIU_SCALAR, MPI_SUM, comm_));
  }

 private:
  MPI_Comm comm_;
  bool isLocal_;
};

}  // namespace pipegpu
