// Binary search.
#pragma once

#include <cstddef>

namespace rarefit {

// The number of entries of an ascending array that are at most `value`, without a branch to guess.
inline std::size_t rank_in(const double* sorted, std::size_t size, double value) {
  if (size == 0) return 0;
  const double* first = sorted;
  while (size > 1) {
    const std::size_t half = size / 2;
    first += first[half - 1] <= value ? half : 0;
    size -= half;
  }
  return static_cast<std::size_t>(first - sorted) + (*first <= value);
}

}  // namespace rarefit
