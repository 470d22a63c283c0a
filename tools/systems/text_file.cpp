#include "systems/text_file.hpp"

#include "systems/harwell_boeing.hpp"
#include "systems/matrix_market.hpp"
#include "systems/number_table.hpp"
#include "systems/numbers.hpp"
#include "systems/petsc_text.hpp"

namespace pipegpu::systems {
namespace {

FileContents readLines(LineReader& lines, const std::string& path, const ReadLimits& limits) {
  Words words;
  std::size_t first = 0;
  for (; words.empty() && first < longestPreamble && lines.ahead(first); ++first)
    splitWords(*lines.ahead(first), words);
  if (words.empty() || isMatrixMarketBanner(*lines.ahead(first - 1)))
    return readMatrixMarket(lines, limits);
  if (atHarwellBoeing(lines)) return readHarwellBoeing(lines, limits);
  for (std::size_t at = 0; at < longestPreamble && lines.ahead(at); ++at) {
    // PETSc may put an object's heading above the banner.
    for (const std::size_t banner : {at, at + 1, at + 2}) {
      if (!lines.ahead(banner) || !isMatrixMarketBanner(*lines.ahead(banner))) continue;
      for (std::size_t skipped = 0; skipped < banner; ++skipped) lines.advance();
      return readMatrixMarket(lines, limits);
    }
    if (startsPetscText(*lines.ahead(at))) return readPetscText(lines, limits);
  }
  if (atNumberTable(lines)) return readNumberTable(lines, path, limits);

  while (first-- > 0) lines.advance();
  if (lines.line().find('\0') != std::string::npos)
    throw BadContent("this is binary data, but not PETSc's or NumPy's; save it as Matrix Market");
  throw BadContent(
      "neither Matrix Market nor PETSc binary, nor PETSc's text, Harwell-Boeing or a table of "
      "numbers: it starts with " +
      quote(lines.line()));
}

}  // namespace

FileContents readText(InputFile& file, const ReadLimits& limits) {
  LineReader lines(file);
  return lines.withPlaceInErrors([&] { return readLines(lines, file.path(), limits); });
}

}  // namespace pipegpu::systems
