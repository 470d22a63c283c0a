#pragma once

#include <utility>

#include "petsc/errors.hpp"
#include "preconditioners/multigrid/ranks.hpp"

namespace pipegpu {

class MpiRanks final : public Ranks {
 public:
  // Collective.
  explicit MpiRanks(MPI_Comm comm);
  ~MpiRanks() override;
  MpiRanks(const MpiRanks&) = delete;
  MpiRanks& operator=(const MpiRanks&) = delete;

  int rank() const override { return rank_; }
  int count() const override { return count_; }
  void sum(double* values, int count) override { reduce(values, count, MPI_SUM); }
  void maximise(double* values, int count) override { reduce(values, count, MPI_MAX); }
  std::vector<Offset> gather(Offset value) override;
  std::vector<Offset> transpose(const std::vector<Offset>& values) override;
  void exchange(const Routes& out, const void* sent, const Routes& in, void* received,
                std::size_t itemBytes) override;

  // Runs a set-up, and makes an exception on one rank every rank's. For that, the ranks meet before
  // each of the calls above, and the work must call meet() before any other collective one.
  template <class Work>
  void together(Work work) {
    std::exception_ptr failure;
    isSettingUp_ = count_ > 1;
    try {
      work();
    } catch (...) {
      if (!isSettingUp_) throw;
      failure = std::current_exception();
    }
    if (std::exchange(isSettingUp_, false)) share(failure);
  }
  void meet();

 private:
  void reduce(double* values, int count, MPI_Op operation);
  void share(const std::exception_ptr& failure) const {
    int hasFailed = 0;
    shareOutcome(comm_, &hasFailed, 0, failure);
  }

  MPI_Comm comm_ = MPI_COMM_NULL;
  int tag_ = 0, rank_ = 0, count_ = 1;
  bool isSettingUp_ = false;  // and no failure has been shared
  std::vector<MPI_Request> requests_;
};

}  // namespace pipegpu
