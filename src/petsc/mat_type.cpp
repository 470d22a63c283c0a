#include "petsc/mat_type.hpp"

namespace pipegpu {

void registerMatTypes() {}

}  // namespace pipegpu
