// The values of a jump process's slow coordinates, and how a long run is hurried through them.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "model/state_index.hpp"

namespace rarefit {

struct Regimes {
  struct Term {
    std::size_t sum, coordinate;
    double weight;
  };
  std::vector<Term> terms;  // of the slow sums, which are rounded to give a regime's key
  std::size_t sums;
  std::vector<std::size_t> jumps;  // that change them
  StateIndex index;
  std::vector<float> levels;  // of log h, up to which cycles begin at the full rate
  // On the rates of those jumps: by regime, by slice of the time left as in a StateTable, by jump.
  std::vector<double> factors;
  std::size_t slices;
  double least_time, log_spacing;

  // Coordinate k of the state is x[k * stride]. The key is scratch.
  std::int32_t find(const double* x, std::size_t stride, std::vector<double>& key) const {
    key.assign(sums, 0);
    for (const Term& term : terms) key[term.sum] += term.weight * x[term.coordinate * stride];
    for (double& sum : key) sum = std::nearbyint(sum);
    return index.find(key.data(), 1);
  }
  const double* factors_at(std::size_t regime, double left) const {
    const double place = std::log(std::max(left / least_time, 1.0)) / log_spacing + 0.5;
    const std::size_t slice = std::min(static_cast<std::size_t>(place), slices - 1);
    return &factors[(regime * slices + slice) * jumps.size()];
  }
};

}  // namespace rarefit
