// Numbers as C, Fortran, MATLAB and NumPy print them. Anything else throws BadContent.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace pipegpu::systems {

using Words = std::vector<std::string_view>;

// At blanks, and at any of the other separators
void splitWords(std::string_view text, Words& words, std::string_view separators = "");
std::string inLowerCase(std::string_view text);

// Whether it starts like one; NaN and Inf count.
bool isNumber(std::string_view word);

// A finite value: 1, +.5, -2.5e3, and Fortran's 1.5D+3, 1.5Q3 and 1.5-300.
double parseReal(std::string_view word);

// A whole number, also when it is printed as a real: 12, +12, 1.2e+01.
std::int64_t parseInteger(std::string_view word);

// The word in quotes, shortened and safe to print on a terminal.
std::string quote(std::string_view word);

}  // namespace pipegpu::systems
