#include "textbook.hpp"

#include <algorithm>
#include <cmath>

namespace pipegpu::test {
namespace {

Column preconditionedProduct(const System& system, const Column& v) {
  return system.left * (system.a * (system.right * v));
}

Column preconditionedResidual(const System& system, const Column& x) {
  return system.left * (system.b - system.a * x);
}

// Minimises |r - K V y| over an Arnoldi basis V. With K V = Q R, and Z = V R^-1, the correction is
// Z Q'r. Both orthogonalisations are modified Gram-Schmidt.
void runGmresCycle(const System& system, int steps, Iterates& result) {
  Column r = preconditionedResidual(system, result.x);
  std::vector<Column> basis = {1 / length(r) * r}, qs, zs;
  for (int j = 0; j < steps; ++j) {
    Column z = basis.back();
    Column q = preconditionedProduct(system, z);
    Column next = q;
    for (const Column& v : basis) next = next - dot(v, next) * v;
    basis.push_back(1 / length(next) * next);

    for (int i = 0; i < j; ++i) {
      const Number overlap = dot(qs[i], q);
      q = q - overlap * qs[i];
      z = z - overlap * zs[i];
    }
    zs.push_back(1 / length(q) * z);
    qs.push_back(1 / length(q) * q);
    const Number share = dot(qs.back(), r);
    r = r - share * qs.back();
    result.x = result.x + share * (system.right * zs.back());
    result.norms.push_back(length(r));
  }
}

}  // namespace

long double length(const Column& v) { return std::sqrt(dot(v, v).value); }

Iterates textbookCg(const System& system, Norm norm, int iterations) {
  Iterates result = {{}, system.guess};
  Column r = system.b - system.a * result.x;
  Column z = system.left * r;
  Column p = z;
  for (int k = 0;; ++k) {
    const Number rz = dot(r, z);
    result.norms.push_back(norm == Norm::natural ? std::sqrt(rz.value)
                                                 : length(norm == Norm::preconditioned ? z : r));
    if (k == iterations) return result;
    const Column q = system.a * p;
    const Number alpha = rz / dot(p, q);
    result.x = result.x + alpha * p;
    r = r - alpha * q;
    z = system.left * r;
    p = z + dot(r, z) / rz * p;
  }
}

// On a definite matrix, conjugate residuals give the same iterates by another recurrence.
Iterates textbookMinres(const System& system, Norm norm, int iterations) {
  Iterates result = {{}, system.guess};
  Column r = system.b - system.a * result.x;
  Column z = system.left * r;
  Column p = z;
  for (int k = 0;; ++k) {
    result.norms.push_back(std::sqrt(dot(r, norm == Norm::unpreconditioned ? r : z).value));
    if (k == iterations) return result;
    const Column q = system.a * p;
    const Number zaz = dot(z, system.a * z);
    const Number alpha = zaz / dot(q, system.left * q);
    result.x = result.x + alpha * p;
    r = r - alpha * q;
    z = system.left * r;
    p = z + dot(z, system.a * z) / zaz * p;
  }
}

Iterates textbookBiCgStab(const System& system, int iterations) {
  Column r = preconditionedResidual(system, system.guess);
  const Column shadow = r;
  Column p = r;
  Iterates result = {{length(r)}, system.guess};
  for (int k = 0; k < iterations; ++k) {
    const Number rho = dot(r, shadow);
    const Column v = preconditionedProduct(system, p);
    const Number alpha = rho / dot(v, shadow);
    const Column s = r - alpha * v;
    const Column t = preconditionedProduct(system, s);
    const Number omega = dot(t, s) / dot(t, t);
    result.x = result.x + system.right * (alpha * p + omega * s);
    r = s - omega * t;
    p = r + dot(r, shadow) / rho * (alpha / omega) * (p - omega * v);
    result.norms.push_back(length(r));
  }
  return result;
}

Iterates textbookGmres(const System& system, int restart, int iterations) {
  Iterates result = {{length(preconditionedResidual(system, system.guess))}, system.guess};
  for (int done = 0; done < iterations; done += restart) {
    runGmresCycle(system, std::min(restart, iterations - done), result);
  }
  return result;
}

}  // namespace pipegpu::test
