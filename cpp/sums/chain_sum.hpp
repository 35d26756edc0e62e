// Plain Monte Carlo for a sum along a chain.
#pragma once

#include <algorithm>
#include <stdexcept>
#include <vector>

#include "model/functions.hpp"
#include "model/particles.hpp"

namespace rarefit {

// Adds up `of` over X_0 .. X_{n - 1} for paths from x0, each with its own n, and gives a row each.
// The counts must descend, so that the paths still running stay side by side.
inline std::vector<double> sum_along(Stream& stream, const Token& token, const Chain& chain,
                                     const std::vector<double>& x0, const Function& of,
                                     const std::vector<std::uint64_t>& counts) {
  if (x0.size() != chain.dim) throw std::invalid_argument("x0 does not fit the chain");
  const std::size_t size = of ? of->rows() : 1;
  Particles particles(chain, stream, token);
  Rows values(size, chain.stride);
  std::vector<double> sums(counts.size() * size);
  for (std::size_t first = 0; first < counts.size(); first += chain.width) {
    particles.size = std::min(chain.width, counts.size() - first);
    for (std::size_t i = 0; i < particles.size; ++i) particles.load(i, x0.data());
    for (std::uint64_t n = 0;; ++n) {
      while (particles.size > 0 && counts[first + particles.size - 1] <= n) --particles.size;
      if (particles.size == 0) break;
      if (n > 0) particles.advance();
      const double* value = particles.observe(of, values.data());
      for (std::size_t j = 0; j < size; ++j) {
        for (std::size_t i = 0; i < particles.size; ++i) {
          sums[(first + i) * size + j] += value[j * chain.stride + i];
        }
      }
    }
  }
  return sums;
}

}  // namespace rarefit
