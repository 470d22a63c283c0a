#include "petsc/pc/quick_galerkin.hpp"

#include "petsc/patches/parent_name.hpp"
#include "petsc/patches/routine.hpp"
#include "petsc/pc/mg_sources.hpp"
#include "petsc/placement.hpp"
#include "preconditioners/multigrid/galerkin.hpp"

namespace pipegpu {
namespace {

// For an AIJ matrix with exactly these entries
void writeFullBlocks(Mat matrix, const BlockView& given) {
  const RankBlocks blocks = RankBlocks::of(matrix);
  for (Mat block : {blocks.diagonal, blocks.offDiagonal}) {
    if (!block) continue;
    const Pattern pattern = HeldBlock(block).storage().blocks;
    Real* values = nullptr;
    check(MatSeqAIJGetArray(block, &values));
    for (int row = 0; row < pattern.rows; ++row) {
      const int node = row / given.height, length = pattern.length(row);
      const int skipped =
          block == blocks.diagonal ? 0 : lengthOf(given, node) * given.width - length;
      std::copy_n(given.values + valuesAt(given, node, row % given.height) + skipped, length,
                  values + pattern.rowStarts[row]);
    }
    check(MatSeqAIJRestoreArray(block, &values));
  }
}

struct QuickGalerkin {
  static constexpr const char* attachmentName = "pipegpu_quick_galerkin";

  bool run(Mat coarse) {
    if (!fine) return false;
    bool isDone = false;
    const bool fits = fitsInMemory([&] {
      const TrapsOff noTraps;
      fine->ranks()->together([&] { isDone = tryOn(coarse); });
    });
    if (!fits) product.reset(), planned = {};
    if (!fits || !isDone) return false;
    check(MatAssemblyBegin(coarse, MAT_FINAL_ASSEMBLY));
    check(MatAssemblyEnd(coarse, MAT_FINAL_ASSEMBLY));
    return true;
  }

  bool tryOn(Mat coarse) {
    Mat a = coarse->product->A, p = coarse->product->B;
    MpiRanks& ranks = *fine->ranks();
    if (ranks.any(!hasUsableEntries(a) || !hasUsableEntries(p) || !hasUsableEntries(coarse)))
      return false;
    fine->follow(a);
    interpolation->follow(p);
    const std::array<std::int64_t, 2> now = {fine->patternVersion(),
                                             interpolation->valuesVersion()};
    const bool hasNewPattern = watch.poll(coarse, fine->host()) == Change::pattern;
    if (ranks.any(std::exchange(planned, {}) != now || hasNewPattern)) {
      plan(coarse);
    } else if (product) {
      product->multiplyAgain(fine->rows());
    }
    planned = now;
    if (product) writeFullBlocks(coarse, product->coarse().local);
    return product.has_value();
  }

  void plan(Mat coarse) {
    product.reset();
    const RankRows &a = fine->rows(), &p = interpolation->rows();
    if (a.local.height != a.local.width || a.local.height != p.local.height) return;
    Device& host = fine->host();
    product.emplace(host, copyOf(host, p), a).multiplyFirst(a);
    MatRows target(host, fine->ranks());
    target.read(coarse, p.local.width, p.local.width);
    if (fine->ranks()->any(!target.hasFullBlocksOf(product->coarse()))) product.reset();
  }

  MatWatch watch;  // of the coarse matrix
  std::shared_ptr<MatRows> fine, interpolation;
  std::array<std::int64_t, 2> planned{};
  std::optional<Galerkin> product;
};

// Null unless PETSc has made it as P'AP. A subclass's product may run on a device.
QuickGalerkin* patchOf(Mat coarse) {
  const bool isOnHost =
      hasType(coarse, MATSEQAIJ) || hasType(coarse, MATMPIAIJ) || isSubclass(coarse);
  if (!isOnHost || !coarse->product || coarse->product->type != MATPRODUCT_PtAP ||
      !coarse->ops->productnumeric)
    return nullptr;
  return &patchRoutine<QuickGalerkin>(coarse, coarse->ops->productnumeric);
}

}  // namespace

void quickenGalerkin(Mat coarse, Mat fine, Mat interpolation, std::shared_ptr<MatRows> fineRows,
                     std::shared_ptr<MatRows> interpolationRows) {
  if (!coarse->product || coarse->product->A != fine || coarse->product->B != interpolation) return;
  QuickGalerkin* quick = patchOf(coarse);
  if (!quick || quick->fine == fineRows) return;
  quick->product.reset(), quick->planned = {};
  quick->fine = std::move(fineRows), quick->interpolation = std::move(interpolationRows);
}

void quickenGalerkinProducts(KSP ksp) {
  forEachCoarseMatrix(ksp->pc, [&](Mat coarse) {
    QuickGalerkin* quick = patchOf(coarse);
    if (!quick || quick->fine) return;
    Device& host = hostBeside(*devices().open(placementOf(asObject(ksp)).request, false));
    const auto ranks = std::make_shared<MpiRanks>(commOf(coarse));
    quick->interpolation = std::make_shared<MatRows>(host, ranks);
    quick->fine = std::make_shared<MatRows>(host, ranks);
  });
}

}  // namespace pipegpu
