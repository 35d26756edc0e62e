// The values of a jump process's slow coordinates, and how a long run is hurried through them.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "model/state_index.hpp"

namespace rarefit {

struct Regimes {
  std::vector<std::size_t> coordinates, jumps;  // the slow ones, and those that change them
  StateIndex index;
  std::vector<float> levels;  // of log h, up to which cycles begin at the full rate
  // On the rates of those jumps: by regime, by slice of the time left as in a StateTable, by jump.
  std::vector<double> factors;
  std::size_t slices;
  double least_time, log_spacing;

  // Coordinate k of the state is x[k * stride]. The key is scratch.
  std::int32_t find(const double* x, std::size_t stride, std::vector<double>& key) const {
    key.clear();
    for (const std::size_t k : coordinates) key.push_back(x[k * stride]);
    return index.find(key.data(), 1);
  }
  const double* factors_at(std::size_t regime, double left) const {
    const double place = std::log(std::max(left / least_time, 1.0)) / log_spacing + 0.5;
    const std::size_t slice = std::min(static_cast<std::size_t>(place), slices - 1);
    return &factors[(regime * slices + slice) * jumps.size()];
  }
};

}  // namespace rarefit
