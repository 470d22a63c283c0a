// Owners of PETSc objects.
#pragma once

#include <petscksp.h>

#include <memory>
#include <type_traits>

#include "compare/errors.hpp"

namespace pipegpu::compare {

struct DestroyObject {
  void operator()(void* handle) const {
    auto object = static_cast<PetscObject>(handle);
    static_cast<void>(PetscObjectDestroy(&object));
  }
};

template <class Object>
using Handle = std::unique_ptr<std::remove_pointer_t<Object>, DestroyObject>;

// Calls a PETSc function whose last parameter receives a new object.
template <class Object, class Function, class... Arguments>
Handle<Object> create(Function function, const Arguments&... arguments) {
  Object object = nullptr;
  const PetscErrorCode code = function(arguments..., &object);
  Handle<Object> handle(object);
  check(code);
  return handle;
}

}  // namespace pipegpu::compare
