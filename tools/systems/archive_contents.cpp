#include "systems/archive_contents.hpp"

#include <algorithm>
#include <filesystem>

#include "systems/archive.hpp"
#include "systems/scipy_matrix.hpp"

namespace pipegpu::systems {
namespace {

// The members come in any order, so a fault counts only once its member proves to be wanted.
struct Candidate {
  std::string stem;
  FileContents contents;
  std::exception_ptr failure;

  FileContents take() {
    if (failure) std::rethrow_exception(failure);
    return std::move(contents);
  }
};

bool namesRightSide(const std::string& stem) {
  const std::string last = stem.substr(stem.rfind('_') + 1);
  return last == "b" || last == "rhs";
}

class Members {
 public:
  Members(const ReadLimits& limits, MemberReader read) : limits_(limits), read_(read) {}

  void add(Archive::Member& member) {
    const std::filesystem::path path = member.name;
    const std::string stem = path.stem(), extension = path.extension();
    if (member.name == "[Content_Types].xml")
      throw BadContent("this is an Excel or other Office file; save it as CSV");
    if (startsWith(stem, ".")) return;  // such as what macOS adds
    if (extension == ".npy") return addArray(stem, member.file);
    const auto known = {".mtx", ".mm", ".petsc", ".rb", ".hb", ".rsa", ".rua"};
    if (std::find(known.begin(), known.end(), extension) == known.end()) return;
    if (stem == path.parent_path().filename()) {
      addMatrix(named_, stem, member.file);
    } else if (namesRightSide(stem)) {
      rightSides_.push_back(tryReading(stem, member.file, limits_.forLength(ReadLimits::anyLength),
                                       rightSides_.size() < 4));
    } else {
      addMatrix(others_, stem, member.file);
    }
  }

  FileContents contents() {
    std::vector<Candidate>& matrices = named_.empty() ? others_ : named_;
    if (matrices.empty() && (!arrays_.empty() || arrayFailure_)) return {entriesOfArrays()};
    if (matrices.size() > 1) {
      throw BadContent("the archive holds several matrices, such as " + matrices[0].stem + " and " +
                       matrices[1].stem + "; unpack it and name one");
    }
    if (limits_.vectorLength && rightSides_.size() == 1) return rightSides_[0].take();
    if (matrices.empty())
      throw BadContent("the archive holds no matrix in a .mtx, .mm, .petsc or .rb file");
    FileContents contents = matrices[0].take();
    for (Candidate& rightSide : rightSides_) {
      if (rightSide.stem == matrices[0].stem + "_b" || (named_.empty() && rightSides_.size() == 1))
        contents.rightSides = rightSide.take().main;
    }
    return contents;
  }

 private:
  void addArray(const std::string& stem, InputFile& file) try {
    ReadLimits left = limits_;
    for (const auto& [name, array] : arrays_)
      left.memoryBytes -= static_cast<double>(array.values.size() * sizeof(double));
    NumpyArray array = readNumpyArray(file, left);
    arrays_[stem] = std::move(array);
  } catch (const InputError&) {
    if (!arrayFailure_) arrayFailure_ = std::current_exception();
  }

  Triplets entriesOfArrays() const try {
    return entriesOfNpz(arrays_, limits_);
  } catch (const BadContent&) {
    if (arrayFailure_) std::rethrow_exception(arrayFailure_);
    throw;
  }

  void addMatrix(std::vector<Candidate>& list, const std::string& stem, InputFile& file) {
    const bool mayBeWanted = named_.empty() && list.empty();
    const bool isVector = limits_.vectorLength && &list == &others_;
    list.push_back(tryReading(stem, file, isVector ? limits_ : limits_.forLength({}), mayBeWanted));
  }

  Candidate tryReading(const std::string& stem, InputFile& file, const ReadLimits& limits,
                       bool mayBeWanted) const try {
    if (!mayBeWanted)
      throw InputError(file.path(), "the archive holds too many such files; unpack it");
    return {stem, read_(file, limits), nullptr};
  } catch (const std::runtime_error&) {
    return {stem, {}, std::current_exception()};
  }

  const ReadLimits& limits_;
  MemberReader read_;
  std::vector<Candidate> named_, others_, rightSides_;
  NumpyArrays arrays_;
  std::exception_ptr arrayFailure_;
};

}  // namespace

FileContents readArchive(InputFile& file, const ReadLimits& limits, MemberReader read) {
  Members members(limits, read);
  Archive archive(file, limits);
  while (Archive::Member* member = archive.next()) members.add(*member);
  return members.contents();
}

}  // namespace pipegpu::systems
