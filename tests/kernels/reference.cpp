#include "reference.hpp"

#include <cmath>
#include <sstream>

namespace pipegpu::test {
namespace {

Number rounded(long double value, long double inherited) {
  return {value, inherited + epsilon * std::abs(value)};
}

template <class Formula>
Column tabulate(std::size_t count, Formula formula) {
  Column result(count);
  for (std::size_t i = 0; i < count; ++i) result[i] = formula(i);
  return result;
}

// The roundings of n additions are independent, so they grow like sqrt(n), not like n.
template <class Term>
Number sum(std::size_t count, Term term) {
  Number total;
  long double size = 0;
  for (std::size_t i = 0; i < count; ++i) {
    const Number next = term(i);
    total.value += next.value;
    total.error += next.error;
    size += std::abs(next.value);
  }
  total.error += std::sqrt(static_cast<long double>(count)) * epsilon * size;
  return total;
}

bool agrees(Real got, const Number& expected) {
  if (std::isnan(expected.value)) return std::isnan(got);
  if (std::isinf(expected.value)) return got == expected.value;
  return std::abs(got - expected.value) <= expected.error;
}

}  // namespace

Number operator+(const Number& a, const Number& b) {
  return rounded(a.value + b.value, a.error + b.error);
}
Number operator-(const Number& a, const Number& b) { return a + Number(-b.value, b.error); }
Number operator*(const Number& a, const Number& b) {
  return rounded(a.value * b.value, std::abs(a.value) * b.error + std::abs(b.value) * a.error);
}
Number operator/(const Number& a, const Number& b) {
  const long double quotient = a.value / b.value;
  return rounded(quotient, (a.error + std::abs(quotient) * b.error) / std::abs(b.value));
}
Number squareRoot(const Number& a) {
  const long double root = std::sqrt(a.value);
  return rounded(root, a.error / (2 * root));
}

Column exactly(const Values& values) { return {values.begin(), values.end()}; }
Column operator+(const Column& a, const Column& b) {
  return tabulate(a.size(), [&](std::size_t i) { return a[i] + b[i]; });
}
Column operator-(const Column& a, const Column& b) {
  return tabulate(a.size(), [&](std::size_t i) { return a[i] - b[i]; });
}
Column operator*(const Number& factor, const Column& a) {
  return tabulate(a.size(), [&](std::size_t i) { return factor * a[i]; });
}
Column operator*(const Column& a, const Column& b) {
  return tabulate(a.size(), [&](std::size_t i) { return a[i] * b[i]; });
}

Number dot(const Column& a, const Column& b) {
  return sum(a.size(), [&](std::size_t i) { return a[i] * b[i]; });
}

Column operator*(const Matrix& matrix, const Column& x) {
  const Pattern pattern = matrix.pattern.view();
  return tabulate(pattern.rows, [&](std::size_t row) {
    return sum(pattern.length(static_cast<int>(row)), [&](std::size_t k) {
      const std::size_t entry = pattern.rowStarts[row] + k;
      return Number(matrix.values[entry]) * x[pattern.columnIndices[entry]];
    });
  });
}

Column transposedProduct(const Matrix& matrix, const Column& x) {
  const OwnedPattern& pattern = matrix.pattern;
  std::vector<Column> terms(matrix.columns());
  for (int row = 0; row < matrix.rows(); ++row) {
    for (Index k = pattern.rowStarts[row]; k < pattern.rowStarts[row + 1]; ++k) {
      terms[pattern.columnIndices[k]].push_back(Number(matrix.values[k]) * x[row]);
    }
  }
  return tabulate(terms.size(), [&](std::size_t column) {
    return sum(terms[column].size(), [&](std::size_t k) { return terms[column][k]; });
  });
}

std::string mismatch(Real got, const Number& expected) {
  if (agrees(got, expected)) return "";
  std::ostringstream text;
  text.precision(std::numeric_limits<Real>::max_digits10);
  text << got << " is not within " << expected.error << " of " << expected.value;
  return text.str();
}

std::string mismatch(const Values& got, const Column& expected) {
  if (got.size() != expected.size()) {
    return std::to_string(got.size()) + " entries, not " + std::to_string(expected.size());
  }
  for (std::size_t i = 0; i < got.size(); ++i) {
    if (!agrees(got[i], expected[i])) {
      return "entry " + std::to_string(i) + ": " + mismatch(got[i], expected[i]);
    }
  }
  return "";
}

}  // namespace pipegpu::test
