// Functions of the state that are sums of linear splines, each along one direction.
#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

namespace rarefit {

struct Splines {
  std::size_t dim, knots;       // at least 2, at the places 0, 1, 2, ...
  std::vector<double> weights;  // a state's place along each direction is weights . x + offset
  std::vector<double> offsets;

  std::size_t size() const { return offsets.size() * knots; }

  // Of n states, stored by coordinate.
  void places(std::size_t direction, const double* x, std::size_t stride, std::size_t n,
              double* out) const {
    std::fill_n(out, n, offsets[direction]);
    for (std::size_t j = 0; j < dim; ++j) {
      const double weight = weights[direction * dim + j], *row = x + j * stride;
      if (weight == 0) continue;
      for (std::size_t i = 0; i < n; ++i) out[i] += weight * row[i];
    }
  }

  // Adds `factor` times the line through `values`, which goes on for `reach` past either end.
  void add_line(const double* values, const double* places, double factor, double reach,
                std::size_t n, double* out) const {
    const double last = static_cast<double>(knots - 1);
    for (std::size_t i = 0; i < n; ++i) {
      const double place = std::min(std::max(-reach, places[i]), last + reach);
      const int k = static_cast<int>(std::min(std::max(0.0, place), last - 1));
      out[i] += factor * (values[k] + (place - k) * (values[k + 1] - values[k]));
    }
  }
};

}  // namespace rarefit
