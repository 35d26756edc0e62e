// Binary search, and drawing by inversion.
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

// The entry from `first` up to `end` that a uniform draw selects, given their running sums. The
// last sum is never read, so rounding in it cannot send a draw past the end.
inline std::size_t invert(const double* sums, std::size_t first, std::size_t end, double draw) {
  for (std::size_t size = end - first; size > 1; size -= size / 2) {
    first += size / 2 & -static_cast<std::size_t>(sums[first + size / 2 - 1] <= draw);
  }
  return first;
}

}  // namespace rarefit
