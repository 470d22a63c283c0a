#include "preconditioners/sweep_tasks.hpp"

#include <cstring>

namespace pipegpu {
namespace {

// Reads the slices as the kernels do, so padding counts too.
template <class VisitRow, class VisitColumn>
void visitPlaces(const SweepLayout& layout, const Sweep& task, VisitRow visitRow,
                 VisitColumn visitColumn) {
  const int* indices = layout.indices.data();
  for (Offset slice = indices[task.firstLevel]; slice < indices[task.endLevel]; ++slice) {
    const int* header = indices + task.slicesAt + slice * SLICE_FIELDS;
    const int* columns = indices + header[SLICE_INDICES_AT];
    const int firstRow = header[SLICE_FIRST_ROW],
              kind = header[SLICE_STEPS_AND_KIND] & SLICE_KIND_MASK;
    const SliceValues shape = layout.values.slices[slice];
    const int slots = shape.steps * CPU_SLICE_ROWS;
    if (kind == SLICE_DIAGONALS) {
      for (int slot = 0; slot < slots; ++slot)
        visitColumn(columns[slot / CPU_SLICE_ROWS] + slot % CPU_SLICE_ROWS);
    } else if (kind == SLICE_FAR_COLUMNS) {
      for (int slot = 0; slot < slots; ++slot) visitColumn(columns[slot]);
    } else {
      for (int slot = 0; slot < slots; slot += 2) {
        short pair[2];
        std::memcpy(pair, columns + slot / 2, sizeof pair);
        visitColumn(firstRow + pair[0]), visitColumn(firstRow + pair[1]);
      }
    }
    for (int row = 0; row < shape.nodes * shape.size; ++row) visitRow(firstRow + row);
  }
}

}  // namespace

void planSweep(TaskChains::Planner& planner, const SweepLayout& layout) {
  for (std::size_t task = 0; task < layout.launches.size(); ++task) {
    planner.beginTask(layout.threads[task]);
    visitPlaces(
        layout, layout.launches[task], [&](int row) { planner.write(row); },
        [&](int column) { planner.read(column); });
    planner.endTask();
  }
}

void planTransposedSweep(TaskChains::Planner& planner, const SweepLayout& layout) {
  for (std::size_t task = layout.launches.size(); task-- > 0;) {
    planner.beginTask(layout.threads[task]);
    visitPlaces(
        layout, layout.launches[task], [&](int row) { planner.read(row); },
        [&](int column) { planner.write(column); });
    planner.endTask();
  }
}

}  // namespace pipegpu
