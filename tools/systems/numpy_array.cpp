// The format: a signature, a version, the header's length, a Python dictionary, the values
#include "systems/numpy_array.hpp"

#include <algorithm>
#include <cstring>

#include "systems/input_error.hpp"
#include "systems/numbers.hpp"

namespace pipegpu::systems {
namespace {

constexpr std::string_view signature = "\x93NUMPY";
constexpr std::size_t longestHeader = 10000, longestText = 100;

struct Type {
  bool isBigEndian;
  char kind;
  std::size_t bytes;
};

std::uint64_t bitsOf(std::string_view bytes, bool isBigEndian) {
  std::uint64_t bits = 0;
  for (std::size_t i = 0; i < bytes.size(); ++i)
    bits = bits << 8 | static_cast<std::uint8_t>(bytes[isBigEndian ? i : bytes.size() - 1 - i]);
  return bits;
}

template <class Number, class Bits>
double as(Bits bits) {
  Number number;
  std::memcpy(&number, &bits, sizeof number);
  return static_cast<double>(number);
}

double decode(std::string_view bytes, Type type) {
  const std::uint64_t bits = bitsOf(bytes, type.isBigEndian);
  if (type.kind == 'f')
    return type.bytes == 8 ? as<double>(bits) : as<float>(static_cast<std::uint32_t>(bits));
  const std::uint64_t sign = type.kind == 'i' ? std::uint64_t{1} << (8 * type.bytes - 1) : 0;
  return sign ? as<std::int64_t>((bits ^ sign) - sign) : static_cast<double>(bits);
}

// What follows the key and its colon
std::string_view valueOf(std::string_view header, const std::string& key) {
  const std::size_t at =
      header.find_first_not_of("'\": ", std::min(header.find(key), header.size()) + key.size());
  if (at == header.npos) throw BadContent("the NumPy header lacks its " + key);
  return header.substr(at);
}

Type parseType(std::string_view text) {
  text = text.substr(0, text.find_first_of("'\""));
  if (text.size() > 1 && text[1] == 'c')
    throw BadContent("the values are complex, and pipegpu is real");
  const std::string_view code = text.substr(std::min<std::size_t>(1, text.size()));
  for (const char* known : {"f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "b1"}) {
    if (code == known) return {text[0] == '>', code[0], static_cast<std::size_t>(code[1] - '0')};
  }
  if (code.size() > 1 && (code[0] == 'S' || code[0] == 'U')) {
    const auto length = static_cast<std::size_t>(parseInteger(code.substr(1)));
    if (length > 0 && length <= longestText) return {false, 'S', length * (code[0] == 'U' ? 4 : 1)};
  }
  throw BadContent(
      "the NumPy type " + quote(text) +
      " is not read; save floats or integers, and a sparse matrix by scipy.sparse.save_npz");
}

std::vector<std::int64_t> parseShape(std::string_view text) {
  std::vector<std::int64_t> shape;
  text = text.substr(0, text.find(')'));
  for (std::size_t at = 0; (at = text.find_first_not_of("(, L", at)) != text.npos;) {
    const std::size_t end = text.find_first_of(", L", at);
    shape.push_back(parseInteger(text.substr(at, end - at)));
    if (shape.back() < 0 || shape.back() > ReadLimits::largestCount)
      throw BadContent("a size of the array is out of range");
    at = end;
  }
  if (shape.size() > 3) throw BadContent("the array has over three dimensions");
  return shape;
}

}  // namespace

double NumpyArray::at(std::initializer_list<std::int64_t> index) const {
  std::int64_t place = 0;
  for (std::size_t step = 0; step < shape.size(); ++step) {
    const std::size_t axis = isFortranOrder ? shape.size() - 1 - step : step;
    place = place * shape[axis] + index.begin()[axis];
  }
  return values[place];
}

bool atNumpyArray(InputFile& file) { return startsWith(file.peek(signature.size()), signature); }

NumpyArray readNumpyArray(InputFile& file, const ReadLimits& limits) try {
  if (!atNumpyArray(file)) throw BadContent("this is not a NumPy array");
  const int version = file.take(signature.size() + 2)[signature.size()];
  const std::uint64_t length = bitsOf(file.take(version == 1 ? 2 : 4), false);
  if (length > longestHeader) throw BadContent("the NumPy header is too long");
  const std::string header(file.take(length));
  const Type type = parseType(valueOf(header, "descr"));
  NumpyArray array;
  array.shape = parseShape(valueOf(header, "shape"));
  array.isFortranOrder = startsWith(valueOf(header, "fortran_order"), "True");

  double count = 1;
  for (const std::int64_t size : array.shape) count *= static_cast<double>(size);
  limits.checkSize(0, count);
  file.expect(count * static_cast<double>(std::min<std::size_t>(type.bytes, 8)));
  if (type.kind == 'S' && count != 1) throw BadContent("the array holds text, not numbers");
  for (auto left = static_cast<std::int64_t>(count); left > 0; --left) {
    const std::string_view bytes = file.take(type.bytes);
    if (type.kind == 'S') {
      std::remove_copy(bytes.begin(), bytes.end(), std::back_inserter(array.text), '\0');
      array.shape = {0};
    } else {
      limits.checkValue(array.values.emplace_back(decode(bytes, type)));
    }
  }
  return array;
} catch (const BadContent& cause) {
  throw InputError(file.path() + ": byte " + std::to_string(file.offset()), cause.what());
}

Triplets entriesOfDense(const NumpyArray& array, const ReadLimits& limits) {
  if (array.shape.empty() || array.shape.size() > 2)
    throw BadContent("the array is neither a vector nor a matrix");
  const std::int64_t rows = array.shape[0], columns = array.shape.size() == 2 ? array.shape[1] : 1;
  limits.checkShape(rows, columns);
  Triplets dense{static_cast<int>(rows), static_cast<int>(columns), {}};
  for (int row = 0; row < rows; ++row) {
    for (int column = 0; column < columns; ++column)
      dense.addDense(row, column, array.at({row, column}));
  }
  return dense;
}

}  // namespace pipegpu::systems
