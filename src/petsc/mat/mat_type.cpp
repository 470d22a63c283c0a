// aijpipegpu is AIJ with other products. Its entries stay in the parent's storage.
#include "petsc/mat/mat_type.hpp"

#include <string>

#include "petsc/mat/mat_products.hpp"
#include "petsc/patches/consumers.hpp"
#include "petsc/patches/parent_name.hpp"
#include "petsc/patches/routine.hpp"
#include "petsc/placement.hpp"

namespace pipegpu {
namespace {

constexpr const char* anyProductKey = "MatProductSetFromOptions_anytype_C";
constexpr const char* preallocateCooKey = "MatSetPreallocationCOO_C";
constexpr const char* kroneckerKey = "MatSeqAIJKron_C";

// PETSc finds the product of two types by their exact names, and comes here when it finds none.
// Looking again under the parent's name gives the subclass every product that AIJ has.
PetscErrorCode chooseProductAsParent(Mat result) {
  class Operand {
   public:
    explicit Operand(Mat matrix) : name_(matrix) {
      PetscErrorCode (*chooser)(Mat) = nullptr;
      if (matrix) check(PetscObjectQueryFunction(asObject(matrix), anyProductKey, &chooser));
      if (chooser != chooseProductAsParent) return;
      check(PetscObjectComposeFunction(asObject(matrix), anyProductKey, nullptr));
      object_ = asObject(matrix);
    }
    ~Operand() {
      if (object_) (void)PetscObjectComposeFunction(object_, anyProductKey, chooseProductAsParent);
    }

   private:
    ParentName name_;
    PetscObject object_ = nullptr;
  };
  return guarded([&] {
    const Operand a(result->product->A), b(result->product->B), c(result->product->C);
    check(MatProductSetFromOptions(result));
  });
}

// Runs MatSetType() without the subclass that -mat_seqaij_type would put on top.
void setExactType(Mat matrix, MatType type) {
  check(MatSetType(matrix, type));
  if (hasType(matrix, type)) return;
  Owned<PetscOptions, PetscOptionsDestroy> noOptions;
  check(PetscOptionsCreate(noOptions.out()));
  PetscOptions options = std::exchange(asObject(matrix)->options, noOptions);
  const PetscErrorCode outcome = MatSetType(matrix, type);
  asObject(matrix)->options = options;
  check(outcome);
}

PetscErrorCode convertFromAnyType(Mat source, MatType type, MatReuse reuse, Mat* result);

template <bool isMpi>
class Subclass {
 public:
  static PetscErrorCode create(Mat matrix) {
    return guarded([&] {
      setExactType(matrix, parentType);
      adopt(matrix);
    });
  }

  // Makes a matrix of the parent's type one of the subclass.
  static void adopt(Mat matrix) {
    placementOf(asObject(matrix));
    removeLeafDetours(matrix);
    forEachOverride(*matrix->ops, [](auto& slot, auto inherited, auto own) {
      if (slot == inherited) slot = own;
    });
    check(PetscObjectComposeFunction(asObject(matrix), anyProductKey, chooseProductAsParent));
    check(isMpi ? PetscObjectComposeFunction(asObject(matrix), preallocateCooKey, preallocateCoo)
                : PetscObjectComposeFunction(asObject(matrix), kroneckerKey, kronecker));
    check(PetscObjectChangeTypeName(asObject(matrix), ownType));
  }

 private:
  static constexpr MatType parentType = isMpi ? MATMPIAIJ : MATSEQAIJ;
  static constexpr MatType ownType = isMpi ? MATMPIAIJPIPEGPU : MATSEQAIJPIPEGPU;

  struct Parent {
    _MatOps ops;
    PetscErrorCode (*preallocateCoo)(Mat, PetscCount, PetscInt[], PetscInt[]);
    PetscErrorCode (*kronecker)(Mat, Mat, MatReuse, Mat*);
  };

  // From a new matrix, since one in use may have operations from a DM or from MatSetOperation().
  static const Parent& parent() {
    static const Parent functions = [] {
      OwnedMat sample;
      check(MatCreate(PETSC_COMM_SELF, sample.out()));
      setExactType(sample, parentType);
      removeLeafDetours(sample);
      PetscObject object = asObject(Mat{sample});
      Parent found = {*Mat{sample} -> ops, nullptr, nullptr};
      check(PetscObjectQueryFunction(object, preallocateCooKey, &found.preallocateCoo));
      check(PetscObjectQueryFunction(object, kroneckerKey, &found.kronecker));
      return found;
    }();
    return functions;
  }

  // PETSc takes its fast paths for two matrices if they share axpy, copy or productsetfromoptions,
  // so those must stay the parent's.
  template <class Visit>
  static void forEachOverride(_MatOps& ops, Visit visit) {
    const _MatOps& inherited = parent().ops;
    visit(ops.mult, inherited.mult, multiply<false>);
    visit(ops.multadd, inherited.multadd, multiplyAndAdd<false>);
    visit(ops.multtranspose, inherited.multtranspose, multiply<true>);
    visit(ops.multtransposeadd, inherited.multtransposeadd, multiplyAndAdd<true>);
    visit(ops.setfromoptions, inherited.setfromoptions, setFromOptions);
    visit(ops.view, inherited.view, view);
    visit(ops.duplicate, inherited.duplicate, duplicate);
    if (!isMpi) visit(ops.transposesymbolic, inherited.transposesymbolic, transposePattern);
    visit(ops.convert, inherited.convert, convertToAnyType);
    visit(ops.convertfrom, inherited.convertfrom, convertFromAnyType);
    visit(ops.destroy, inherited.destroy, destroy);
  }

  // Drops what the parent does not know of, and so would not destroy.
  static void dropAdditions(Mat matrix) {
    forgetProducts(matrix);
    check(PetscObjectComposeFunction(asObject(matrix), anyProductKey, nullptr));
  }

  // Undoes adopt().
  static void disown(Mat matrix) {
    PetscObject object = asObject(matrix);
    dropAdditions(matrix);
    forEachOverride(*matrix->ops, [](auto& slot, auto inherited, auto own) {
      if (slot == own) slot = inherited;
    });
    check(isMpi ? PetscObjectComposeFunction(object, preallocateCooKey, parent().preallocateCoo)
                : PetscObjectComposeFunction(object, kroneckerKey, parent().kronecker));
    check(PetscObjectChangeTypeName(object, parentType));
  }

  template <bool transposed>
  static PetscErrorCode multiply(Mat matrix, Vec x, Vec y) {
    return guarded([&] {
      if (multiplyOnDevice(matrix, transposed, x, nullptr, y)) return;
      check((transposed ? parent().ops.multtranspose : parent().ops.mult)(matrix, x, y));
    });
  }

  template <bool transposed>
  static PetscErrorCode multiplyAndAdd(Mat matrix, Vec x, Vec addend, Vec z) {
    return guarded([&] {
      if (multiplyOnDevice(matrix, transposed, x, addend, z)) return;
      const auto inherited = transposed ? parent().ops.multtransposeadd : parent().ops.multadd;
      check(inherited(matrix, x, addend, z));
    });
  }

  static PetscErrorCode setFromOptions(Mat matrix, OptionItems PetscOptionsObject) {
    return guarded([&] {
      if (const auto inherited = parent().ops.setfromoptions)
        check(inherited(matrix, PetscOptionsObject));
      setPlacementFromOptions(asObject(matrix), PetscOptionsObject);
    });
  }

  static PetscErrorCode view(Mat matrix, PetscViewer viewer) {
    return guarded([&] {
      check(parent().ops.view(matrix, viewer));
      if (!hasType(viewer, PETSCVIEWERASCII)) return;
      PetscViewerFormat format = PETSC_VIEWER_DEFAULT;
      check(PetscViewerGetFormat(viewer, &format));
      if (format == PETSC_VIEWER_ASCII_INFO || format == PETSC_VIEWER_ASCII_INFO_DETAIL)
        viewProducts(matrix, viewer);
    });
  }

  static PetscErrorCode duplicate(Mat matrix, MatDuplicateOption values, Mat* copy) {
    return guarded([&] {
      check(parent().ops.duplicate(matrix, values, copy));
      if (isSubclass(*copy)) placementOf(asObject(*copy)) = placementOf(asObject(matrix));
    });
  }

  // The product A B' gives this pattern A's type, and MatSetType() would empty it on the way from
  // the subclass to the parent.
  static PetscErrorCode transposePattern(Mat matrix, Mat* pattern) {
    return guarded([&] {
      const ParentName name(matrix);
      check(parent().ops.transposesymbolic(matrix, pattern));
    });
  }

  // PETSc finds the parent's converters by its exact name. Without them it copies row by row into
  // a matrix that is not preallocated, in quadratic time, and GAMG's setup does such a conversion.
  static PetscErrorCode convertToAnyType(Mat matrix, MatType type, MatReuse reuse, Mat* result) {
    return guarded([&] {
      if (reuse == MAT_INPLACE_MATRIX) {
        disown(matrix);
        return check(MatConvert(matrix, type, reuse, result));
      }
      const ParentName name(matrix);
      matrix->ops->convert = parent().ops.convert;  // or MatConvert() would come back here
      const PetscErrorCode outcome = MatConvert(matrix, type, reuse, result);
      matrix->ops->convert = convertToAnyType;
      check(outcome);
    });
  }

  // The parent would give its blocks this type, and with it device copies of their own.
  static PetscErrorCode preallocateCoo(Mat matrix, PetscCount count, PetscInt rows[],
                                       PetscInt columns[]) {
    return guarded([&] {
      const ParentName name(matrix);
      check(parent().preallocateCoo(matrix, count, rows, columns));
    });
  }

  static PetscErrorCode kronecker(Mat left, Mat right, MatReuse reuse, Mat* result) {
    return guarded([&] {
      const ParentName name(right);
      check(parent().kronecker(left, right, reuse, result));
    });
  }

  static PetscErrorCode destroy(Mat matrix) {
    return guarded([&] {
      dropAdditions(matrix);
      check(parent().ops.destroy(matrix));
    });
  }
};

// Goes through the parent, for which every type has its best converter.
PetscErrorCode convertFromAnyType(Mat source, MatType type, MatReuse reuse, Mat* result) {
  return guarded([&] {
    const std::string parentType(type, std::strlen(type) - subclassSuffix.size());
    check(MatConvert(source, parentType.c_str(), reuse, result));
    if (isSubclass(*result)) return;
    if (hasType(*result, MATSEQAIJ)) return Subclass<false>::adopt(*result);
    if (hasType(*result, MATMPIAIJ)) return Subclass<true>::adopt(*result);
    refuse(std::string("Cannot make ") + type + " from " + asObject(*result)->type_name +
           ". Leave out -mat_seqaij_type and -matconvert_type");
  });
}

}  // namespace

void registerMatTypes() {
  check(MatRegister(MATSEQAIJPIPEGPU, Subclass<false>::create));
  check(MatRegister(MATMPIAIJPIPEGPU, Subclass<true>::create));
  check(MatRegisterRootName(MATAIJPIPEGPU, MATSEQAIJPIPEGPU, MATMPIAIJPIPEGPU));
  showParentNameToConsumers();
}

}  // namespace pipegpu
