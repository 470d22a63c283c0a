#include "systems/foreign_formats.hpp"

namespace pipegpu::systems {
namespace {

using namespace std::string_view_literals;

constexpr const char* saveAgain = "save the matrix in Matrix Market format";
constexpr const char* unpack = "unpack it first";
constexpr const char* download = "the download has gone wrong";

struct Signature {
  std::string_view start;
  const char* name;
  const char* remedy;
};

constexpr Signature signatures[] = {
    {"MATLAB "sv, "a MATLAB file", saveAgain},
    {"Octave-1-"sv, "Octave's binary format", saveAgain},
    {"%%NVAMGBinary"sv, "AmgX's binary format", "have it write matrixmarket"},
    {"\x89HDF\r\n"sv, "an HDF5 file", saveAgain},
    {"CDF\1"sv, "a NetCDF or Exodus file", saveAgain},
    {"CDF\2"sv, "a NetCDF or Exodus file", saveAgain},
    {"\x80\2"sv, "a Python pickle", "use scipy.sparse.save_npz"},
    {"\x80\3"sv, "a Python pickle", "use scipy.sparse.save_npz"},
    {"\x80\4"sv, "a Python pickle", "use scipy.sparse.save_npz"},
    {"\x80\5"sv, "a Python pickle", "use scipy.sparse.save_npz"},
    {"RDX"sv, "an R data file", saveAgain},
    {"PAR1"sv, "a Parquet file", saveAgain},
    {"\xD0\xCF\x11\xE0"sv, "an Excel or other Office file", "save it as CSV"},
    {"7z\xBC\xAF"sv, "a 7-Zip archive", unpack},
    {"Rar!"sv, "a RAR archive", unpack},
    {"\x04\x22\x4D\x18"sv, "compressed by LZ4", unpack},
    {"\x1F\x9D"sv, "packed by compress", unpack},
    {"\x1F\x8B"sv, "compressed twice", unpack},
    {"$MeshFormat"sv, "a Gmsh mesh", "give the assembled matrix"},
    {"# vtk DataFile"sv, "a VTK file", "give the assembled matrix"},
    {"-matload_block_size"sv, "PETSc's .info file", "name the file without that ending"},
    {"-vecload_block_size"sv, "PETSc's .info file", "name the file without that ending"},
    {"version https://git-lfs"sv, "a Git LFS pointer", "run git lfs pull"},
    {"<!DOCTYPE html"sv, "an HTML page", download},
    {"<!doctype html"sv, "an HTML page", download},
    {"<html"sv, "an HTML page", download},
    {"<"sv, "an XML file", saveAgain},
    {"{"sv, "a JSON file", saveAgain},
    {"%PDF"sv, "a PDF document", saveAgain},
    {"\x89PNG"sv, "a PNG image", saveAgain},
    {"\177ELF"sv, "a program", "have it write its system by -pipegpu_dump"}};

}  // namespace

void refuseForeignFormat(InputFile& file) {
  const std::string_view start = file.peek(32);
  for (const Signature& signature : signatures) {
    if (startsWith(start, signature.start))
      throw BadContent(std::string("this is ") + signature.name + "; " + signature.remedy);
  }
}

}  // namespace pipegpu::systems
