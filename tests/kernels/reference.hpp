// Plain arithmetic in extended precision, which also bounds the error of the same formula in Real.
#pragma once

#include <limits>
#include <string>

#include "sample_matrices.hpp"

namespace pipegpu::test {

inline constexpr Real epsilon = std::numeric_limits<Real>::epsilon();

// Running error analysis: an operation passes on its operands' errors and adds one rounding.
struct Number {
  Number(long double exact = 0, long double bound = 0) : value(exact), error(bound) {}
  long double value;
  long double error;
};
Number operator+(const Number& a, const Number& b);
Number operator-(const Number& a, const Number& b);
Number operator*(const Number& a, const Number& b);
Number operator/(const Number& a, const Number& b);
Number squareRoot(const Number& a);

using Column = std::vector<Number>;
Column exactly(const Values& values);
Column operator+(const Column& a, const Column& b);
Column operator-(const Column& a, const Column& b);
Column operator*(const Number& factor, const Column& a);
// Entry by entry
Column operator*(const Column& a, const Column& b);
// The bounds of these three hold for any order of the terms.
Number dot(const Column& a, const Column& b);
Column operator*(const Matrix& matrix, const Column& x);
Column transposedProduct(const Matrix& matrix, const Column& x);

// Describes a difference beyond the bound, or returns "". Inf and NaN must match in kind.
std::string mismatch(Real got, const Number& expected);
std::string mismatch(const Values& got, const Column& expected);

}  // namespace pipegpu::test
