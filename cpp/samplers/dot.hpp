#pragma once

#include <cstddef>

namespace rarefit {

// In two halves, which the processor can add side by side.
inline double dot(const double* a, const double* b, std::size_t n) {
  double even = n % 2 ? a[n - 1] * b[n - 1] : 0, odd = 0;
  for (std::size_t j = 0; j + 1 < n; j += 2) even += a[j] * b[j], odd += a[j + 1] * b[j + 1];
  return even + odd;
}

}  // namespace rarefit
