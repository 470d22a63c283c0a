#include "differential/case.hpp"

#include <pipegpu.h>

#include <algorithm>
#include <cmath>
#include <sstream>
#include <stdexcept>
#include <vector>

#include "support/tolerances.hpp"

namespace pipegpu::differential {
namespace {

struct FieldInfo {
  const char* name;
  std::vector<std::string> names;  // of the choices, unless they are plain numbers
  int numbers = 0;
};

const FieldInfo& infoOf(Field field) {
  static const std::vector<std::string> changes = {"none",  "rhs",       "scale",       "shift",
                                                   "entry", "raw-entry", "new-nonzero", "contrast"};
  static const FieldInfo all[fieldCount] = {
      {"family",
       {"ordinary", "penalty", "unit-rows", "contrast", "singular", "unsolvable", "null-space",
        "indefinite", "saddle-point", "scaled-rhs", "scaled-matrix", "inexact", "diffusion",
        "inclusions", "convection", "elasticity", "floating"}},
      {"solver", {"cg", "bcgs", "gmres", "fgmres", "minres", "stcg", "nash", "lgmres"}},
      {"values", {}, 1 << 30},
      {"width", {"3", "4", "5", "6", "7", "8", "9", "10", "12", "24"}},
      {"height", {"1", "3", "4", "5", "6", "8", "10"}},
      {"ranks", {"1", "2", "3", "4"}},
      {"pc",
       {"none", "jacobi", "pbjacobi", "sor", "bjacobi", "asm", "gamg", "redundant", "pipeilu-gpu",
        "pipeamg-gpu", "vpbjacobi", "mg", "ilu", "icc", "fieldsplit", "lu"}},
      {"norm", {"preconditioned", "unpreconditioned", "natural"}},
      {"storage", {"aij", "baij", "sbaij", "aijpipegpu", "shell"}},
      {"block-size", {"1", "2", "3", "4"}},
      {"digits", {"8", "5", "11"}},
      {"guess", {"zero", "random", "last"}},
      {"restart", {"30", "7", "200"}},
      {"refines", {"no", "yes"}},
      {"paper", {"no", "yes"}},
      {"first-change", changes},
      {"second-change", changes},
      {"block-pc", {"ilu", "icc", "sor", "ilu1"}},
      {"local-blocks", {"1", "2"}},
      {"mirror", {"always", "auto"}},
      {"replaced", {"no", "yes", "pc", "direct"}},
      {"size", {"2500", "5000", "12000", "60000", "450000"}},
      {"dimensions", {"2", "3"}},
      {"repeats", {"1", "4"}},
      {"smoother", {"jacobi", "sor", "pbjacobi", "bjacobi", "richardson", "gmres"}},
      {"cycle", {"v", "w", "full", "kaskade"}},
      {"split", {"additive", "symmetric_multiplicative", "schur"}},
      {"radius", {"no", "yes"}}};
  return all[static_cast<int>(field)];
}

void drawAwkward(Case& drawn, Random& random) {
  // The fused preconditioners have the most code of their own, and the paper's forms few users.
  if (random.below(3) == 0) drawn[Field::pc] = random.below(2);
  drawn[Field::paper] = random.below(8) == 0;
  drawn[Field::replaced] %= 2;  // they are too small for the other switches
  std::fill(&drawn[Field::size], drawn.choices.end(), 0);
}

// As programs are: mostly scalar AIJ, with the defaults, and not very large
void drawSized(Case& drawn, Random& random) {
  const int lot = random.below(400);
  drawn[Field::size] = lot < 300 ? 0 : lot < 370 ? 1 : lot < 396 ? 2 : 3;
  drawn[Field::width] = drawn[Field::height] = drawn[Field::paper] = 0;
  drawn[Field::mirror] = random.below(8) > 0;
  drawn[Field::replaced] = random.below(4) > 0;
  for (const Field field : {Field::storage, Field::blockSize, Field::ranks, Field::refines}) {
    if (random.below(2) == 0) drawn[field] = 0;
  }
  if (random.below(4) == 0)
    drawn[Field::pc] = static_cast<int>(random.below(2) ? Pc::gamg : Pc::mg);
  if (random.below(8) == 0) drawn[Field::pc] = static_cast<int>(Pc::fieldsplit);
  // Only larger systems are worth another preconditioner.
  if (drawn[Field::size] > 0 && random.below(2) == 0) {
    drawn[Field::replaced] = PIPEGPU_REPLACE_PC;
    if (drawn[Field::size] == 2 && random.below(3) == 0)
      drawn[Field::replaced] = PIPEGPU_REPLACE_DIRECT,
      drawn[Field::pc] = static_cast<int>(Pc::factor);
  }
  if (drawn.pc() != Pc::gamg && drawn.pc() != Pc::mg)
    drawn[Field::smoother] = drawn[Field::cycle] = 0;
  if (drawn.pc() != Pc::fieldsplit) drawn[Field::split] = 0;
  if (!drawn.isTruncated()) drawn[Field::radius] = 0;
  for (const Field field : {Field::firstChange, Field::secondChange}) {
    if (drawn.family() == Family::inclusions && drawn[field] != 0)
      drawn[field] = static_cast<int>(Change::contrast);
  }
}

bool isValidTree(const Case& drawn) {
  const auto choice = [&](Field field) { return nameOf(field, drawn[field]); };
  const bool isSchur = choice(Field::split) == "schur";
  if ((isSchur || choice(Field::smoother) == "gmres") && drawn.solver() != Krylov::fgmres)
    return false;
  if (choice(Field::cycle).size() > 1 && drawn.needsSymmetry()) return false;
  if (drawn.pc() != Pc::fieldsplit) return true;
  const bool isAij = drawn.storage() != Storage::baij && drawn.storage() != Storage::sbaij;
  return isAij && (isSchur ? drawn.blockSize() == 2 : drawn.blockSize() > 1);
}

bool isValidSized(const Case& drawn) {
  const Pc pc = drawn.pc();
  if (!isValidTree(drawn)) return false;
  if (drawn.solver() == Krylov::lgmres && drawn[Field::replaced] == 0) return false;
  // These start from zero, and know nothing of a null space.
  if (drawn.isTruncated() && (drawn[Field::guess] != 0 || drawn.family() == Family::floating))
    return false;
  const bool isAij = drawn.storage() != Storage::baij && drawn.storage() != Storage::sbaij;
  const bool isSingular = drawn.family() == Family::floating;
  if (drawn.family() == Family::convection && (drawn.needsSymmetry() || pc == Pc::icc))
    return false;
  if ((pc == Pc::ilu || pc == Pc::icc) && drawn.ranks() > 1) return false;
  if (drawn.family() == Family::elasticity && drawn.blockSize() != 3) return false;
  if (isSingular && (drawn.blockSize() > 1 || pc == Pc::lu)) return false;
  if (pc == Pc::lu && drawn[Field::size] > 0) return false;
  if (pc == Pc::factor) {
    return drawn[Field::replaced] == PIPEGPU_REPLACE_DIRECT && drawn[Field::size] <= 2 && isAij &&
           !isSingular && (drawn.ranks() == 1 || PetscDefined(HAVE_MUMPS));
  }
  if (drawn.storage() == Storage::sbaij) return pc == Pc::none || pc == Pc::jacobi || pc == Pc::icc;
  // PETSc 3.18's SOR on BAIJ takes the wrong pivots with blocks of one row.
  const bool hasSor = pc == Pc::sor || nameOf(Field::blockPc, drawn[Field::blockPc]) == "sor";
  if (!isAij && hasSor && drawn.blockSize() == 1) return false;
  return isAij ||
         (pc != Pc::gamg && pc != Pc::mg && pc != Pc::lu && pc != Pc::vpbjacobi && pc != Pc::icc);
}

}  // namespace

int choicesOf(Field field) {
  const FieldInfo& info = infoOf(field);
  return info.names.empty() ? info.numbers : static_cast<int>(info.names.size());
}

std::string nameOf(Field field, int choice) {
  const FieldInfo& info = infoOf(field);
  return info.names.empty() ? std::to_string(choice) : info.names.at(choice);
}

Case Case::draw(Random& random, Kind kind, int mostRanks) {
  Case drawn;
  const int firstSized = static_cast<int>(Family::diffusion);
  drawn[Field::family] = kind == Kind::awkward
                             ? random.below(firstSized)
                             : firstSized + random.below(choicesOf(Field::family) - firstSized);
  do {
    const bool isCommon = kind == Kind::awkward || random.below(2) == 0;
    drawn[Field::solver] =
        random.below(isCommon ? static_cast<int>(Krylov::stcg) : choicesOf(Field::solver));
  } while ((drawn.family() == Family::convection && drawn.needsSymmetry()) ||
           (drawn.family() == Family::floating && drawn.isTruncated()));
  do {
    for (int f = static_cast<int>(Field::values); f < fieldCount; ++f) {
      drawn.choices[f] = random.below(choicesOf(static_cast<Field>(f)));
    }
    (kind == Kind::awkward ? drawAwkward : drawSized)(drawn, random);
    if (drawn.pc() != Pc::bjacobi && drawn.pc() != Pc::schwarz)
      drawn[Field::blockPc] = drawn[Field::localBlocks] = 0;
  } while (drawn.ranks() > mostRanks || !drawn.isValid());
  return drawn;
}

double Case::rtol() const {
  const int digits = std::stoi(nameOf(Field::tolerance, (*this)[Field::tolerance]));
  return std::pow(10.0, -digits * (test::doublePrecision ? 1 : 0.45));
}

bool Case::isValid() const {
  const bool isAij = storage() != Storage::baij && storage() != Storage::sbaij;
  const bool isGmres = solver() == Krylov::gmres || solver() == Krylov::fgmres;
  if (solver() == Krylov::fgmres && norm() != Norm::unpreconditioned) return false;
  if (solver() == Krylov::minres && norm() != Norm::preconditioned && PETSC_VERSION_LT(3, 19, 0)) {
    return false;
  }
  if (solver() > Krylov::gmres && (*this)[Field::paper] != 0) return false;
  if (norm() == Norm::natural && solver() != Krylov::cg && !isTruncated()) return false;
  if (!isGmres && ((*this)[Field::restart] != 0 || (*this)[Field::refines] != 0)) return false;
  if ((*this)[Field::paper] != 0 && (*this)[Field::refines] != 0) return false;
  if ((*this)[Field::firstChange] == 0 && (*this)[Field::secondChange] != 0) return false;
  if (family() == Family::inexact && storage() != Storage::shell) return false;
  // At a zero on the diagonal, SOR raises an error on that rank alone.
  if (pc() == Pc::sor && family() == Family::saddlePoint && ranks() > 1) return false;
  const std::string blockPc = nameOf(Field::blockPc, (*this)[Field::blockPc]);
  if (blockPc == "sor" && family() == Family::saddlePoint && ranks() > 1) return false;
  if (blockPc == "icc" && (!needsSymmetry() || !isAij)) return false;
  // PETSc splits a rank's rows into several blocks without regard to the matrix's own.
  if ((*this)[Field::localBlocks] != 0 && blockSize() > 1) return false;
  // ASM can miss that a parallel BAIJ matrix has grown, and then writes past its submatrices.
  const auto grows = [&](Field change) {
    return (*this)[change] == static_cast<int>(Change::newNonzero);
  };
  if (pc() == Pc::schwarz && storage() == Storage::baij && ranks() > 1 &&
      (grows(Field::firstChange) || grows(Field::secondChange))) {
    return false;
  }
  if (isSized()) return isValidSized(*this);
  const int contrast = static_cast<int>(Change::contrast);
  if (pc() > Pc::amg || blockSize() > 3 || (*this)[Field::firstChange] == contrast ||
      (*this)[Field::secondChange] == contrast) {
    return false;
  }
  if (storage() == Storage::sbaij) return pc() == Pc::none || pc() == Pc::jacobi;
  // GAMG's set-up raises errors, on some ranks only, where a matrix is far from its kind.
  if (pc() == Pc::gamg)
    return isAij && (family() <= Family::penalty || family() == Family::inexact);
  return isAij || pc() != Pc::lu;
}

std::string Case::text() const {
  std::string text;
  for (int f = 0; f < fieldCount; ++f) {
    const auto field = static_cast<Field>(f);
    if (choices[f] == 0 && field > Field::values) continue;
    text += (text.empty() ? "" : ",") + (infoOf(field).name + ("=" + nameOf(field, choices[f])));
  }
  return text;
}

Case Case::parse(const std::string& text) {
  Case parsed;
  std::istringstream items(text);
  for (std::string name, value;
       std::getline(items, name, '=') && std::getline(items, value, ',');) {
    int f = 0;
    while (f < fieldCount && name != infoOf(static_cast<Field>(f)).name) ++f;
    if (f == fieldCount) throw std::runtime_error("a case has no field " + name);
    const std::vector<std::string>& names = infoOf(static_cast<Field>(f)).names;
    const auto found = std::find(names.begin(), names.end(), value);
    if (!names.empty() && found == names.end())
      throw std::runtime_error(name.append(" is not " + value));
    parsed.choices[f] = names.empty() ? std::stoi(value) : static_cast<int>(found - names.begin());
  }
  return parsed;
}

}  // namespace pipegpu::differential
