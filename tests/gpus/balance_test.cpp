// How evenly a product's entries fall to the warps of an A100, by the layout's own indices.
#include <gtest/gtest.h>

#include <filesystem>
#include <numeric>

#include "device/backends.hpp"
#include "device/grid.hpp"
#include "gpus/cards.hpp"
#include "matrix/layout.hpp"
#include "systems/finite_elements.hpp"
#include "systems/input_error.hpp"
#include "systems/matrix_file.hpp"

namespace pipegpu::test {
namespace {

constexpr int warp = 32, warpsInGroup = TILE_ROWS / warp;

DeviceTraits traitsOfA100() {
  DeviceTraits traits;
  traits.shape = Shape::gpu;
  traits.groupSize = TILE_ROWS;
  traits.teamSize = warp;
  traits.maxGroups = profileOf(a100.report, 0).maxGroups;
  traits.minGroupWork = 1;
  traits.oneGroupWork = 48.0 * TILE_ROWS;
  return traits;
}

// With their padding, as kernels/matrix/product.h deals them out
std::vector<double> entriesOfWarps(const Arrangement& arranged, const Grid& grid) {
  const int* indices = arranged.indices.data();
  const Layout& layout = arranged.layout;
  std::vector<double> entries(std::size_t(grid.groups) * warpsInGroup);
  constexpr int sweepRows = 6 * TILE_ROWS;
  for (int group = 0; group < grid.groups; ++group) {
    double* own = &entries[std::size_t(group) * warpsInGroup];
    const int end = std::min(grid.rows, (group + 1) * grid.groupRows);
    for (int row = group * grid.groupRows; row < end; row += sweepRows) {
      const int* from = indices + Offset{2} * (row / TILE_ROWS);
      const int* to =
          indices + Offset{2} * ceilDivide<int>(std::min(row + sweepRows, end), TILE_ROWS);
      for (int slice = from[0]; slice < to[0]; ++slice) {
        const int packed = indices[layout.slicesAt + slice * SLICE_FIELDS + SLICE_STEPS_AND_KIND];
        own[(slice - from[0]) % warpsInGroup] += warp * (packed >> SLICE_STEPS_SHIFT);
      }
      for (int index = from[1]; index < to[1]; ++index) {
        const int* header = indices + layout.longRowsAt + Offset{2} * index;
        own[(index - from[1]) * layout.rowLanes / warp % warpsInGroup] += header[3] - header[1];
      }
    }
  }
  return entries;
}

std::vector<double> piecesOfWarps(const Arrangement& arranged) {
  std::vector<double> entries(std::max(1, arranged.pieces.groups * warpsInGroup));
  for (int piece = 0; piece < arranged.pieces.count; ++piece) {
    const int* header = &arranged.indices[arranged.pieces.at + 2 * piece];
    entries[piece % entries.size()] += header[3] - header[1];
  }
  return entries;
}

void expectBalance(const systems::SparseRows& rows, const std::string& name) {
  const std::vector<Index> starts(rows.starts.begin(), rows.starts.end()),
      columns(rows.columns.begin(), rows.columns.end());
  const Pattern pattern = {rows.rowCount(), rows.rowCount(), starts.data(), columns.data()};
  const auto host = openHostDevice(Simd::automatic, 1);
  const Grid grid = planGrid(traitsOfA100(), pattern.rows, 1e30);
  const Arrangement arranged = arrange(pattern, LayoutChoice::automatic, traitsOfA100(), *host);
  const double mean = static_cast<double>(pattern.entries()) / grid.groups / warpsInGroup;
  for (const std::vector<double>& launch :
       {entriesOfWarps(arranged, grid), piecesOfWarps(arranged)})
    EXPECT_LE(*std::max_element(launch.begin(), launch.end()), std::max(4 * mean, 64.0 * warp))
        << name;
}

systems::SparseRows assembled(const systems::ModelProblem& problem) {
  return problem.assemble(0, problem.nodeCount());
}

TEST(Warps, ShareTheMeshesEvenly) {
  for (const int side : {15, 63, 255})
    expectBalance(assembled(systems::ModelProblem::poisson2d(side)), "poisson");
  for (const int side : {6, 12})
    expectBalance(assembled(systems::ModelProblem::elasticity3d(side)), "elasticity");
}

TEST(Warps, ShareADenseRowOut) {
  for (const int side : {63, 256, 400}) {
    const systems::SparseRows plain = assembled(systems::ModelProblem::poisson2d(side));
    const int last = plain.rowCount();
    systems::SparseRows bordered;
    for (int row = 0; row < last; ++row) {
      bordered.columns.insert(bordered.columns.end(), plain.columns.begin() + plain.starts[row],
                              plain.columns.begin() + plain.starts[row + 1]);
      bordered.columns.push_back(last);
      bordered.endRow();
    }
    bordered.columns.resize(bordered.columns.size() + last);
    std::iota(bordered.columns.end() - last, bordered.columns.end(), 0);
    bordered.endRow();
    expectBalance(bordered, "bordered " + std::to_string(side));
  }
}

TEST(Warps, ShareTheFilesEvenly) {
  const std::filesystem::path folder = PIPEGPU_TEST_MATRICES;
  if (folder.empty())
    GTEST_SKIP() << "configure with -DPIPEGPU_TEST_MATRICES=<a folder of matrices>";
  int count = 0;
  for (const auto& file : std::filesystem::directory_iterator(folder)) {
    try {
      expectBalance(systems::readSquareMatrix(file.path()), file.path().filename());
      ++count;
    } catch (const systems::InputError&) {  // a vector, a complex matrix or an index
    }
  }
  EXPECT_GT(count, 0);
}

}  // namespace
}  // namespace pipegpu::test
