// The system that the option -system names: poisson:N, elasticity:N or a file.
#pragma once

#include <petscmat.h>

#include <cmath>
#include <stdexcept>
#include <string>
#include <vector>

#include "systems/systems.hpp"

namespace pipegpu::bench {

// PETSc has printed the cause already.
inline void check(PetscErrorCode code) {
  if (code != 0) throw std::runtime_error("a PETSc call failed");
}

inline std::string textOption(const char* name, const char* otherwise) {
  char text[PETSC_MAX_PATH_LEN] = "";
  PetscBool isSet = PETSC_FALSE;
  check(PetscOptionsGetString(nullptr, nullptr, name, text, sizeof text, &isSet));
  return isSet ? text : otherwise;
}

inline std::vector<std::string> listOption(const char* name, const char* otherwise) {
  const std::string text = textOption(name, otherwise) + ",";
  std::vector<std::string> items;
  for (std::size_t at = 0, comma = 0; (comma = text.find(',', at)) != std::string::npos;
       at = comma + 1) {
    items.push_back(text.substr(at, comma - at));
  }
  return items;
}

// The best time that another program has reached with this solver, from -give_up_<solver>.
inline double giveUpAbove(const std::string& solver) {
  return std::stod(textOption(("-give_up_" + solver).c_str(), "1e300"));
}

struct System {
  Mat matrix = nullptr;
  Vec b = nullptr;

  System() {
    const std::string name = textOption("-system", "poisson:255");
    const auto size = [&] { return std::stoi(name.substr(name.find(':') + 1)); };
    check(name.rfind("poisson:", 0) == 0
              ? systems::createPoisson2d(PETSC_COMM_WORLD, size(), &matrix)
          : name.rfind("elasticity:", 0) == 0
              ? systems::createElasticity3d(PETSC_COMM_WORLD, size(), &matrix)
              : systems::loadMatrix(PETSC_COMM_WORLD, name, &matrix));
    if (name.rfind("elasticity:", 0) == 0) check(systems::setRigidBodyModes(matrix, size()));
    // b = Ax for a rough x that does not depend on the number of ranks
    Vec x = nullptr;
    PetscInt first = 0, end = 0;
    PetscScalar* values = nullptr;
    check(MatCreateVecs(matrix, &x, &b));
    check(VecGetOwnershipRange(x, &first, &end));
    check(VecGetArray(x, &values));
    for (PetscInt row = first; row < end; ++row) {
      values[row - first] = 1 + std::sin(static_cast<double>(row) * static_cast<double>(row)) / 2;
    }
    check(VecRestoreArray(x, &values));
    check(MatMult(matrix, x, b));
    check(VecDestroy(&x));
  }
  ~System() {
    (void)MatDestroy(&matrix);
    (void)VecDestroy(&b);
  }
  System(const System&) = delete;
  System& operator=(const System&) = delete;
};

template <class Body>
int runWithPetsc(int argc, char** argv, Body body) {
  if (PetscInitialize(&argc, &argv, nullptr, nullptr) != 0) return 1;
  try {
    body();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s: %s\n", argv[0], error.what());
    MPI_Abort(PETSC_COMM_WORLD, 1);
  }
  return PetscFinalize() != 0;
}

}  // namespace pipegpu::bench
