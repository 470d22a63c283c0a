#include "preconditioners/multigrid/ranks.hpp"

#include <algorithm>

namespace pipegpu {
namespace {

Routes routesOf(const std::vector<Offset>& counts) {
  Routes routes;
  Offset first = 0;
  for (std::size_t rank = 0; rank < counts.size(); first += counts[rank++]) {
    if (counts[rank] > 0) routes.push_back({static_cast<int>(rank), first, counts[rank]});
  }
  return routes;
}

}  // namespace

Partition Partition::of(const std::shared_ptr<Ranks>& ranks, int ownNodes) {
  Partition partition = {ranks, {0}};
  for (const Offset count : ranks->gather(ownNodes))
    partition.starts.push_back(partition.starts.back() + count);
  return partition;
}

int Partition::activeRanks() const {
  int count = 0;
  for (std::size_t rank = 1; rank < starts.size(); ++rank) count += starts[rank] > starts[rank - 1];
  return count;
}

Neighbours::Neighbours(const Partition& partition, const std::vector<Offset>& ghosts)
    : ranks_(partition.ranks),
      ownCount_(partition.own()),
      ghostCount_(static_cast<int>(ghosts.size())) {
  std::vector<Offset> wanted(ranks_->count());
  int owner = 0;
  for (const Offset ghost : ghosts) {
    while (ghost >= partition.starts[owner + 1]) ++owner;
    ++wanted[owner];
  }
  owners_ = routesOf(wanted);
  readers_ = routesOf(ranks_->transpose(wanted));
  std::vector<Offset> read(readers_.empty() ? 0 : readers_.back().first + readers_.back().count);
  ranks_->exchange(owners_, ghosts.data(), readers_, read.data(), sizeof(Offset));
  const Offset first = partition.first();
  for (const Offset node : read) boundary_.push_back(static_cast<int>(node - first));
}

void Neighbours::spread(Real* vector, int width) const {
  std::vector<Real> sent(boundary_.size() * width);
  Real* next = sent.data();
  for (const Offset node : boundary_) next = std::copy_n(vector + node * width, width, next);
  ranks_->exchange(readers_, sent.data(), owners_, vector + Offset{ownCount_} * width,
                   width * sizeof(Real));
}

void Neighbours::collect(Real* vector, int width) const {
  std::vector<Real> received(boundary_.size() * width);
  ranks_->exchange(owners_, vector + Offset{ownCount_} * width, readers_, received.data(),
                   width * sizeof(Real));
  const Real* next = received.data();
  for (const Offset node : boundary_) {
    for (int c = 0; c < width; ++c) vector[node * width + c] += *next++;
  }
}

}  // namespace pipegpu
