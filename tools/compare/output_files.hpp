// The files that pipegpu-compare writes, from rank 0. Collective; each throws Failure.
#pragma once

#include "compare/handle.hpp"
#include "compare/settings.hpp"

namespace pipegpu::compare {

// Fails before the solves, not after them, if an output cannot be written or would replace an
// input.
void checkOutputFiles(const Settings& settings);

void saveText(const std::string& path, const std::string& text);

// As a Matrix Market array if the name ends in .mtx, otherwise in PETSc's binary format.
void saveVectors(const std::string& path, const std::vector<Handle<Vec>>& vectors);

}  // namespace pipegpu::compare
