#include "compare/output_files.hpp"

#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <limits>

#include "compare/command_line.hpp"

namespace pipegpu::compare {
namespace {

namespace fs = std::filesystem;

std::string cannotWrite(const std::string& path, int cause) {
  return path + ": cannot write: " + std::strerror(cause);
}

std::string obstacleTo(const std::string& path, const Settings& settings) {
  std::error_code ignored;
  for (const std::string& input : {settings.matrixFile, settings.rhsFile}) {
    if (fs::equivalent(path, input, ignored)) return path + ": is an input; write to another file";
  }
  if (fs::is_directory(path, ignored)) return cannotWrite(path, EISDIR);
  const fs::path target =
      fs::exists(path, ignored) ? fs::path(path) : ("." / fs::path(path)).parent_path();
  return access(target.c_str(), W_OK) == 0 ? "" : cannotWrite(path, errno);
}

template <class Writer>
void writeOnFirstRank(const std::string& path, Writer write) {
  std::string obstacle;
  if (isFirstRank()) {
    std::ofstream file(path);
    write(file);
    file.close();
    if (!file) obstacle = cannotWrite(path, errno);
  }
  failIfFirstRankSays(obstacle);
}

std::vector<PetscScalar> gatherOnFirstRank(Vec vector) {
  Vec gathered = nullptr;
  VecScatter created = nullptr;
  check(VecScatterCreateToZero(vector, &created, &gathered));
  const Handle<Vec> whole(gathered);
  const Handle<VecScatter> scatter(created);
  check(VecScatterBegin(scatter.get(), vector, whole.get(), INSERT_VALUES, SCATTER_FORWARD));
  check(VecScatterEnd(scatter.get(), vector, whole.get(), INSERT_VALUES, SCATTER_FORWARD));
  PetscInt length = 0;
  check(VecGetLocalSize(whole.get(), &length));
  std::vector<PetscScalar> values(length);
  for (PetscInt i = 0; i < length; ++i) check(VecGetValues(whole.get(), 1, &i, &values[i]));
  return values;
}

void saveMatrixMarket(const std::string& path, const std::vector<Handle<Vec>>& vectors) {
  std::vector<PetscScalar> values;
  for (const Handle<Vec>& vector : vectors) {
    const std::vector<PetscScalar> column = gatherOnFirstRank(vector.get());
    values.insert(values.end(), column.begin(), column.end());
  }
  writeOnFirstRank(path, [&](std::ostream& file) {
    file.precision(std::numeric_limits<PetscScalar>::max_digits10);
    file << "%%MatrixMarket matrix array real general\n"
         << values.size() / vectors.size() << ' ' << vectors.size() << '\n';
    for (const PetscScalar value : values) file << value << '\n';
  });
}

void savePetscBinary(const std::string& path, const std::vector<Handle<Vec>>& vectors) {
  const auto viewer = create<PetscViewer>(PetscViewerCreate, PETSC_COMM_WORLD);
  check(PetscViewerSetType(viewer.get(), PETSCVIEWERBINARY));
  check(PetscViewerBinarySetSkipInfo(viewer.get(), PETSC_TRUE));
  check(PetscViewerFileSetMode(viewer.get(), FILE_MODE_WRITE));
  check(PetscViewerFileSetName(viewer.get(), path.c_str()));
  for (const Handle<Vec>& vector : vectors) check(VecView(vector.get(), viewer.get()));
}

}  // namespace

void checkOutputFiles(const Settings& settings) {
  for (const std::string& path : {settings.csvFile, settings.solutionFile}) {
    if (!path.empty()) failIfFirstRankSays(isFirstRank() ? obstacleTo(path, settings) : "");
  }
  if (!settings.csvFile.empty() && settings.csvFile == settings.solutionFile) {
    throw Failure("-csv and -solution name the same file");
  }
  if (endsWith(settings.solutionFile, ".gz")) {
    throw Failure("-solution does not compress; leave out the .gz");
  }
}

void saveText(const std::string& path, const std::string& text) {
  writeOnFirstRank(path, [&](std::ostream& file) { file << text; });
}

void saveVectors(const std::string& path, const std::vector<Handle<Vec>>& vectors) {
  endsWith(path, ".mtx") ? saveMatrixMarket(path, vectors) : savePetscBinary(path, vectors);
}

}  // namespace pipegpu::compare
