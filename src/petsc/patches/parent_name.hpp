// The subclass's name, and a way to hide it from the parts of PETSc that test for "seqaij" or
// "mpiaij" exactly.
#pragma once

#include <string_view>

#include "petsc/objects.hpp"

namespace pipegpu {

// What the subclass adds to "aij", "seqaij" and "mpiaij".
inline constexpr std::string_view subclassSuffix = "pipegpu";

inline bool isSubclass(Mat matrix) {
  return matrix && (hasType(matrix, MATSEQAIJPIPEGPU) || hasType(matrix, MATMPIAIJPIPEGPU));
}

// While it lives, a matrix of the subclass has its parent's name; any other is left alone. The
// name is cut short in place, because callers up the stack may hold MatGetType()'s pointer.
class ParentName {
 public:
  explicit ParentName(Mat matrix) {
    if (!isSubclass(matrix)) return;
    object_ = asObject(matrix);
    name_ = object_->type_name;
    name_[parentLength] = '\0';
  }
  ~ParentName() {
    if (object_ && object_->type_name == name_) name_[parentLength] = subclassSuffix.front();
  }
  ParentName(const ParentName&) = delete;
  ParentName& operator=(const ParentName&) = delete;

 private:
  static constexpr std::size_t parentLength = std::string_view(MATSEQAIJ).size();

  PetscObject object_ = nullptr;
  char* name_ = nullptr;
};

}  // namespace pipegpu
