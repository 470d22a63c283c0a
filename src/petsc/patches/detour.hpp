#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <mutex>
#include <utility>

#include "petsc/versions.hpp"

namespace pipegpu {

template <class Routine>
class Detours;

// Makes routines that call hook(stock, arguments...) in the place of stock(arguments...). Each
// knows its stock routine by itself, since PETSc copies routines from one object to another.
template <class... Arguments>
class Detours<PetscErrorCode (*)(Arguments...)> {
 public:
  using Routine = PetscErrorCode (*)(Arguments...);
  using Hook = PetscErrorCode (*)(Routine stock, Arguments...);

  // It changes nothing if the routine is null, leads to this hook already, or would be one too
  // many.
  static void divert(Routine& routine, Hook hook) {
    for (Routine next = routine; stockOf(next) != next; next = stockOf(next)) {
      if (ends[indexOf(next)].first == hook) return;
    }
    if (!routine) return;
    static std::mutex mutex;
    const std::lock_guard<std::mutex> lock(mutex);
    std::size_t index = 0;
    while (index < count && ends[index] != std::pair(hook, routine)) ++index;
    if (index == capacity) return;
    if (index == count) ends[index] = {hook, routine}, ++count;
    routine = entries()[index];
  }

  static Routine stockOf(Routine routine) {
    const std::size_t index = indexOf(routine);
    return index < capacity ? ends[index].second : routine;
  }

 private:
  // PETSc has about fifty KSP types, and three routines of each take a detour.
  static constexpr std::size_t capacity = sizeof...(Arguments) == 1  ? 192
                                          : sizeof...(Arguments) < 5 ? 48
                                                                     : 16;
  static inline std::pair<Hook, Routine> ends[capacity];
  static inline std::atomic<std::size_t> count{0};

  static std::size_t indexOf(Routine routine) {
    const auto end = entries().begin() + count, found = std::find(entries().begin(), end, routine);
    return found == end ? capacity : found - entries().begin();
  }

  template <std::size_t... index>
  static constexpr std::array<Routine, capacity> entriesOf(std::index_sequence<index...> /*all*/) {
    return {+[](Arguments... arguments) {
      return ends[index].first(ends[index].second, arguments...);
    }...};
  }
  static const std::array<Routine, capacity>& entries() {
    static constexpr auto all = entriesOf(std::make_index_sequence<capacity>());
    return all;
  }
};

template <class Routine>
void divert(Routine& routine, typename Detours<Routine>::Hook hook) {
  Detours<Routine>::divert(routine, hook);
}

// The routine itself, unless it is a detour
template <class Routine>
Routine stockOf(Routine routine) {
  return Detours<Routine>::stockOf(routine);
}

}  // namespace pipegpu
