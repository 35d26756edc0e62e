// Walker's alias method, with Vose's construction: a draw from any finite law in constant time.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <vector>

#include "random/sfc64.hpp"

namespace rarefit {

class Alias {
 public:
  // Draws first + i with probability proportional to exp(log_weights[i]). Outcomes too unlikely for
  // one uniform draw to resolve are left out, which keeps the table in cache.
  Alias(const double* log_weights, std::size_t size, std::size_t first = 0) {
    const double top = size ? *std::max_element(log_weights, log_weights + size) : NAN;
    if (!std::isfinite(top)) throw std::invalid_argument("a law needs a finite largest weight");
    double total = 0;
    for (std::size_t i = 0; i < size; ++i) {
      if (!(log_weights[i] > top - 46)) continue;
      const auto outcome = static_cast<std::uint32_t>(first + i);
      slots_.push_back({std::exp(log_weights[i] - top), {outcome, outcome}});
      total += slots_.back().keep;
    }
    size_ = static_cast<double>(slots_.size());
    std::vector<Slot*> poor, rich;
    for (Slot& slot : slots_) ((slot.keep *= size_ / total) < 1 ? poor : rich).push_back(&slot);
    while (!poor.empty() && !rich.empty()) {
      Slot &taker = *poor.back(), &giver = *rich.back();
      poor.pop_back();
      taker.outcomes[1] = giver.outcomes[0];
      if ((giver.keep -= 1 - taker.keep) < 1) {
        poor.push_back(&giver);
        rich.pop_back();
      }
    }
  }

  std::uint32_t operator()(Generator& generator) const {
    const double spot = uniform(generator) * size_;
    const auto index = static_cast<std::int64_t>(spot);
    const Slot& slot = slots_[index];
    return slot.outcomes[spot - static_cast<double>(index) >= slot.keep];
  }

 private:
  struct Slot {
    double keep;
    std::uint32_t outcomes[2];
  };
  std::vector<Slot> slots_;
  double size_;
};

}  // namespace rarefit
