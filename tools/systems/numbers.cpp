#include "systems/numbers.hpp"

#include <algorithm>
#include <cctype>
#include <charconv>
#include <cmath>
#include <cstdlib>

#include "systems/input_error.hpp"

namespace pipegpu::systems {
namespace {

template <class Number>
std::errc convertWhole(std::string_view word, Number& value) {
  const char* end = word.data() + word.size();
  const auto [stop, status] = std::from_chars(word.data(), end, value);
  return stop == end ? status : std::errc::invalid_argument;
}

bool isDigit(char character) { return character >= '0' && character <= '9'; }

std::string inCNotation(std::string_view word) {
  if (word.size() > 1 && word[0] == '+' && word[1] != '-') word.remove_prefix(1);
  std::string text(word);
  const std::size_t letter = text.find_first_of("dDqQ");
  if (letter != std::string::npos) text[letter] = 'e';
  // Fortran drops the letter to make room for an exponent of three digits.
  const std::size_t sign = text.find_last_of("+-");
  if (sign != std::string::npos && text.find('.') < sign && isDigit(text[sign - 1]) &&
      text.size() - sign == 4) {
    text.insert(sign, "e");
  }
  return text;
}

double parseUnusualReal(std::string_view word) {
  if (word.find(',') != std::string_view::npos) {
    throw BadContent(quote(word) + " has a comma; write a decimal point, not a decimal comma, " +
                     "and separate fields with spaces");
  }
  const std::string text = inCNotation(word);
  double value = 0;
  const std::errc status = convertWhole(text, value);
  if (status == std::errc::invalid_argument) throw BadContent(quote(word) + " is not a number");
  // from_chars does not tell overflow from underflow, which is harmless.
  return status == std::errc() ? value : std::strtod(text.c_str(), nullptr);
}

}  // namespace

void splitWords(std::string_view text, Words& words, std::string_view separators) {
  // Ctrl-Z is how DOS programs end a file.
  const auto separates = [&](char c) {
    return c == ' ' || c == '\t' || c == '\f' || c == '\v' || c == '\x1A' ||
           separators.find(c) != separators.npos;
  };
  words.clear();
  for (std::size_t begin = 0, end = 0; begin < text.size(); begin = ++end) {
    while (end < text.size() && !separates(text[end])) ++end;
    if (end > begin) words.push_back(text.substr(begin, end - begin));
  }
}

std::string inLowerCase(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) c = std::tolower(static_cast<unsigned char>(c));
  return lower;
}

bool isNumber(std::string_view word) {
  word.remove_prefix(std::min(word.find_first_not_of("+-."), word.size()));
  if (word.empty() || isDigit(word[0])) return !word.empty();
  const std::string lower = inLowerCase(word.substr(0, 5));
  return lower == "nan" || lower == "inf" || lower == "nan." || lower == "inf.";
}

double parseReal(std::string_view word) {
  double value = 0;
  if (convertWhole(word, value) != std::errc()) value = parseUnusualReal(word);
  if (!std::isfinite(value)) throw BadContent(quote(word) + " is not a finite number");
  return value;
}

std::int64_t parseInteger(std::string_view word) {
  std::int64_t integer = 0;
  if (convertWhole(word, integer) == std::errc()) return integer;
  const double real = parseReal(word);
  if (real != std::floor(real)) throw BadContent(quote(word) + " is not a whole number");
  if (std::abs(real) >= 0x1p63) throw BadContent(quote(word) + " is too large");
  return static_cast<std::int64_t>(real);
}

std::string quote(std::string_view word) {
  constexpr std::size_t longest = 40;
  std::string text = "'";
  for (const char character : word.substr(0, longest)) {
    text += character >= ' ' && character <= '~' ? character : '?';
  }
  return text + (word.size() > longest ? "...'" : "'");
}

}  // namespace pipegpu::systems
