#include "petsc/mat/mat_products.hpp"

#include <algorithm>
#include <limits>
#include <string_view>

#include "device/grid.hpp"
#include "petsc/logging.hpp"
#include "petsc/mat/matrix_copy.hpp"
#include "petsc/mpi_sum.hpp"
#include "petsc/placement.hpp"
#include "petsc/vectors.hpp"

namespace pipegpu {
namespace {

// The products of one Mat in one direction.
class Products {
 public:
  explicit Products(bool transposed) : transposed_(transposed) {}

  // Counts a product, and says whether the device should do it. All ranks answer alike.
  bool takesProduct(Mat matrix) {
    Facts facts;
    facts.task = Facts::Task::product;
    facts.namesBackend = placementOf(asObject(matrix)).request.isNamed();
    facts.rows = static_cast<double>(matrix->rmap->N) / commSize(commOf(matrix));
    history_.noteProduct(std::exchange(state_, asObject(matrix)->state) != asObject(matrix)->state);
    // Only values that last are worth a look at their pattern.
    if (!facts.namesBackend && history_.productsWithValues == tuning.productsBeforeRefresh + 1) {
      history_.noteChange(
          onAllRanks(commOf(matrix), [&] { return watch_.poll(matrix, *devices().host()); }));
    }
    return decide(facts, history_).matrix == Plan::Copy::now;
  }

  // Returns false, having done nothing, if there is no memory for a copy.
  bool multiply(Mat matrix, Vec x, Vec addend, Vec z) {
    const TrapsOff noTraps;
    const bool addsInPlace = addend == z;
    if (!prepare(matrix, x, z, &addend, addend ? 1 : 0)) return false;
    WorkScope work(Activity::product, *device_);
    const LentVector source(*device_, x, Access::read, stagedX_);
    LentVector target(*device_, z, addsInPlace ? Access::update : Access::overwrite, stagedY_);
    if (!addend) {
      finishProduct(*device_, grid_, copy_->begin({source.memory()}, {target.memory()}),
                    {target.memory()});
    } else {
      std::optional<LentVector> base;
      if (!addsInPlace) base.emplace(*device_, addend, Access::read, stagedOthers_[0]);
      const Memory y = addsInPlace ? scratch_.memory() : target.memory();
      finishProductAndAdd(*device_, grid_, copy_->begin({source.memory()}, {y}), y,
                          base ? base->memory() : target.memory(), target.memory());
    }
    target.publish();
    work.finish(2 * entries_);
    shareFailure(matrix);
    return true;
  }

  bool multiplyWithDots(Mat matrix, Vec x, Vec y, int count, const Vec* vectors, Real* dots) {
    const TrapsOff noTraps;
    if (!prepare(matrix, x, y, vectors, count)) return false;
    WorkScope work(Activity::product, *device_);
    const LentVector source(*device_, x, Access::read, stagedX_);
    LentVector target(*device_, y, Access::overwrite, stagedY_);
    PendingProduct product = copy_->begin({source.memory()}, {target.memory()});
    // A launch takes MAX_SUMS vectors. Those beyond get the split form.
    for (int first = 0; first == 0 || first < count; first += MAX_SUMS, product = {}) {
      const int batch = std::min<int>(MAX_SUMS, count - first);
      std::optional<LentVector> others[MAX_SUMS];
      Memory v[MAX_SUMS];
      for (int i = 0; i < batch; ++i) {
        Vec vector = vectors[first + i];
        v[i] = vector == y ? target.memory()
               : vector == x
                   ? source.memory()
                   : others[i].emplace(*device_, vector, Access::read, stagedOthers_[i]).memory();
      }
      finishProductWithDots(*device_, grid_, product, target.memory(), v, batch, bank_, parts_,
                            dots + first);
    }
    target.publish();
    if (count > 0) MpiSum(commOf(matrix)).sum(dots, count);
    work.finish(2 * entries_ + 2.0 * count * grid_.rows);
    shareFailure(matrix);
    return true;
  }

  void view(PetscViewer viewer) const {
    const char* direction = transposed_ ? "transposed " : "";
    if (!isAgreed_) {
      if (history_.products == 0) return;
      return check(PetscViewerASCIIPrintf(viewer, "%sproducts by PETSc: %s\n", direction,
                                          history_.isTooLargeToCopy
                                              ? "there is no memory for a copy"
                                              : "too few or too small to gain from a copy"));
    }
    const DeviceTraits& traits = device_->traits();
    check(PetscViewerASCIIPrintf(viewer, "%sproducts on back end %s, device %s, layout %s\n",
                                 direction, backendName(traits.backend), traits.name.c_str(),
                                 copy_->ownBlock()->description().c_str()));
  }

 private:
  // What decides whether the ranks must agree anew. It changes on all of them or on none.
  struct Call {
    PetscObjectId id = 0;
    PetscObjectState state = 0;
    std::size_t vectorTypes = 0;
    bool operator==(const Call& other) const {
      return id == other.id && state == other.state && vectorTypes == other.vectorTypes;
    }
  };

  static Call callOf(Mat matrix, Vec x, Vec y, const Vec* others, int count) {
    Call call = {asObject(matrix)->id, asObject(matrix)->state, 0};
    const auto note = [&](Vec vector) {
      call.vectorTypes =
          31 * call.vectorTypes + std::hash<std::string_view>()(asObject(vector)->type_name);
    };
    note(x);
    note(y);
    std::for_each(others, others + count, note);
    return call;
  }

  bool prepare(Mat matrix, Vec x, Vec y, const Vec* others, int count) {
    const auto update = [&] { updateCopy(matrix, x, y, others, count); };
    if (placementOf(asObject(matrix)).request.isNamed()) {
      update();
    } else if (history_.isTooLargeToCopy || !fitsInMemory(update)) {
      // A refresh that this rank does alone must not leave the others waiting.
      if (isAgreed_) throw Error(Error::Cause::outOfMemory, "The host is out of memory");
      copy_.reset();
      MatrixCopy::forget(matrix);
      history_.isTooLargeToCopy = true;
      return false;
    }
    grid_ = shares_.balance(grid_, copy_->ownBlock()->costsBeforeTile(), 0);
    return true;
  }

  // A product like one before costs no all-reduce.
  void updateCopy(Mat matrix, Vec x, Vec y, const Vec* others, int count) {
    const Call call = callOf(matrix, x, y, others, count);
    const Placement& placement = placementOf(asObject(matrix));
    if (isAgreed_ && placement == placement_ && std::count(agreed_.begin(), agreed_.end(), call)) {
      return copy_->updateLocally(matrix);
    }
    const std::shared_ptr<Device> before = std::exchange(isAgreed_, false) ? device_ : nullptr;
    struct Findings {
      Any copyIsStale, isOnDevice, deviceIsNew;
    };
    const Findings found = onAllRanks(commOf(matrix), [&] {
      // With vectors on the host, a GPU would cost two transfers a product.
      device_ = devices().open(placement.request, residenceOf(x) == Residence::cuda);
      copy_ = MatrixCopy::of(matrix, device_, placement.layout, transposed_);
      reserve(matrix, x, y, others, count);
      return Findings{!copy_->isCurrent(matrix), !device_->traits().isHost(), device_ != before};
    });
    if (found.copyIsStale) copy_->update(matrix);
    if (found.deviceIsNew || agreed_.back().state != call.state || agreed_.back().id != call.id)
      agreed_.clear();
    agreed_.push_back(call);
    anyRankHasDevice_ = found.isOnDevice;
    placement_ = placement;
    isAgreed_ = true;
    history_.isTooLargeToCopy = false;
  }

  void reserve(Mat matrix, Vec x, Vec y, const Vec* others, int count) {
    entries_ = localEntries(matrix);
    const int rows = static_cast<int>(transposed_ ? matrix->cmap->n : matrix->rmap->n);
    grid_ = planGrid(device_->traits(), rows, entries_ + rows);
    shares_.reserve(grid_);
    LentVector::reserve(*device_, x, stagedX_);
    LentVector::reserve(*device_, y, stagedY_);
    if (count > 0) scratch_.reserve(*device_, rows);
    for (int i = 0; i < count; ++i)
      LentVector::reserve(*device_, others[i], stagedOthers_[i % MAX_SUMS]);
    parts_.resize(grid_.groups * MAX_SUMS);
    bank_.reserve(*device_, parts_.size());
  }

  // A device's transfers dwarf this all-reduce. The host back end does without it.
  void shareFailure(Mat matrix) {
    onAllRanks(anyRankHasDevice_ ? commOf(matrix) : PETSC_COMM_SELF,
               [&] { device_->throwIfFailed(); });
  }

  const bool transposed_;
  History history_;
  MatWatch watch_;
  PetscObjectState state_ = 0;  // which all ranks have alike
  bool isAgreed_ = false, anyRankHasDevice_ = false;
  std::vector<Call> agreed_;
  Placement placement_;

  std::shared_ptr<Device> device_;
  std::shared_ptr<MatrixCopy> copy_;
  double entries_ = 0;
  Grid grid_{};
  RowShares shares_;
  Buffer stagedX_, stagedY_, stagedOthers_[MAX_SUMS], scratch_, bank_;
  std::vector<Real> parts_;
};

struct MatProducts {
  static constexpr const char* attachmentName = "pipegpu_products";

  Products forward{false};
  Products transposed{true};
};

void requireConforming(Mat matrix, Vec x, Vec y, PetscInt count, const Vec* vectors,
                       const Real* dots) {
  require(matrix && x && y, "The matrix, x and y must not be null");
  require(asObject(matrix)->classid == MAT_CLASSID, "The first argument must be a Mat");
  require(count >= 0 && count <= std::numeric_limits<int>::max(),
          "The count of vectors is out of range");
  require(count == 0 || (vectors && dots), "The arrays of vectors and of results must not be null");
  require(x != y, "x and y must be different vectors");
  const auto requireLayout = [](Vec vector, PetscLayout layout, const char* message) {
    PetscInt size = 0, localSize = 0;
    require(vector && asObject(vector)->classid == VEC_CLASSID, "A vector is null or not a Vec");
    check(VecGetSize(vector, &size));
    check(VecGetLocalSize(vector, &localSize));
    require(size == layout->N && localSize == layout->n, message);
  };
  requireLayout(x, matrix->cmap, "The size of x is not the number of the matrix's columns");
  requireLayout(y, matrix->rmap, "The size of y is not the number of the matrix's rows");
  for (PetscInt i = 0; i < count; ++i) {
    requireLayout(vectors[i], matrix->rmap,
                  "A vector of the inner products has another size than y");
  }
}

}  // namespace

bool multiplyOnDevice(Mat matrix, bool transposed, Vec x, Vec addend, Vec z) {
  if (!matrix->assembled || matrix->structure_only) return false;
  MatProducts& both = attachment<MatProducts>(asObject(matrix));
  Products& products = transposed ? both.transposed : both.forward;
  return products.takesProduct(matrix) && products.multiply(matrix, x, addend, z);
}

void viewProducts(Mat matrix, PetscViewer asciiViewer) {
  if (const MatProducts* products = findAttachment<MatProducts>(asObject(matrix))) {
    products->forward.view(asciiViewer);
    products->transposed.view(asciiViewer);
  }
}

void forgetProducts(Mat matrix) {
  detach<MatProducts>(asObject(matrix));
  MatrixCopy::forget(matrix);
}

}  // namespace pipegpu

PetscErrorCode MatPipeGPUMultDots(Mat A, Vec x, Vec y, PetscInt count, const Vec vectors[],
                                  PetscScalar dots[]) {
  using namespace pipegpu;
  return guarded([&] {
    requireConforming(A, x, y, count, vectors, dots);
    if (isAij(A) && hasUsableEntries(A) &&
        attachment<MatProducts>(asObject(A))
            .forward.multiplyWithDots(A, x, y, static_cast<int>(count), vectors, dots)) {
      return;
    }
    check(MatMult(A, x, y));
    if (count > 0) check(VecMDot(y, count, vectors, dots));
  });
}
