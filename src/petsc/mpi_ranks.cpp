#include "petsc/mpi_ranks.hpp"

#include <algorithm>

namespace pipegpu {

MpiRanks::MpiRanks(MPI_Comm comm) : count_(commSize(comm)) {
  checkMpi(MPI_Comm_rank(comm, &rank_));
  check(PetscCommDuplicate(comm, &comm_, &tag_));
}

MpiRanks::~MpiRanks() { (void)PetscCommDestroy(&comm_); }

void MpiRanks::meet() {
  if (!std::exchange(isSettingUp_, false)) return;
  share(nullptr);
  isSettingUp_ = true;
}

void MpiRanks::reduce(double* values, int count, MPI_Op operation) {
  meet();
  if (count_ > 1)
    checkMpi(MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, operation, comm_));
}

std::vector<Offset> MpiRanks::gather(Offset value) {
  std::vector<Offset> all(count_, value);
  meet();
  if (count_ > 1)
    checkMpi(MPI_Allgather(&value, 1, MPI_LONG_LONG, all.data(), 1, MPI_LONG_LONG, comm_));
  return all;
}

std::vector<Offset> MpiRanks::transpose(const std::vector<Offset>& values) {
  std::vector<Offset> received = values;
  meet();
  if (count_ > 1)
    checkMpi(
        MPI_Alltoall(values.data(), 1, MPI_LONG_LONG, received.data(), 1, MPI_LONG_LONG, comm_));
  return received;
}

void MpiRanks::exchange(const Routes& out, const void* sent, const Routes& in, void* received,
                        std::size_t itemBytes) {
  meet();
  requests_.clear();
  const auto post = [&](const Routes& routes, auto start) {
    constexpr std::size_t mostBytes = 1 << 30;  // MPI counts in ints
    for (const Route& route : routes) {
      const std::size_t end = (route.first + route.count) * itemBytes;
      for (std::size_t at = route.first * itemBytes; at < end; at += mostBytes) {
        checkMpi(start(at, static_cast<int>(std::min(mostBytes, end - at)), route.rank,
                       &requests_.emplace_back()));
      }
    }
  };
  post(in, [&](std::size_t at, int bytes, int rank, MPI_Request* request) {
    return MPI_Irecv(static_cast<char*>(received) + at, bytes, MPI_BYTE, rank, tag_, comm_,
                     request);
  });
  post(out, [&](std::size_t at, int bytes, int rank, MPI_Request* request) {
    return MPI_Isend(static_cast<const char*>(sent) + at, bytes, MPI_BYTE, rank, tag_, comm_,
                     request);
  });
  for (MPI_Request& request : requests_) checkMpi(MPI_Wait(&request, MPI_STATUS_IGNORE));
}

}  // namespace pipegpu
