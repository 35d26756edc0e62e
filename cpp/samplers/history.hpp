// A process's own past, from which it is reborn.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "random/sfc64.hpp"

namespace rarefit {

// Memory is bounded: when it is full, half of the records go, and half as many are taken after.
class History {
 public:
  // The record at a share t of the past is drawn with weight t^recency.
  History(std::size_t dim, double recency)
      : dim_(dim),
        capacity_(std::max<std::size_t>(kNumbers / dim, 1024)),
        power_(1 / (recency + 1)) {
    states_.reserve(capacity_ * dim_);
  }

  // Whether the next state that is offered should be kept. Gaps are uneven, for periodic chains.
  bool wants(Generator& generator) const { return (generator.next() & skipping_) == 0; }

  void add(const double* state, std::size_t stride) {
    for (std::size_t j = 0; j < dim_; ++j) states_.push_back(state[j * stride]);
    if (states_.size() < capacity_ * dim_) return;
    for (std::size_t i = 1; 2 * i < capacity_; ++i) {
      std::copy_n(&states_[2 * i * dim_], dim_, &states_[i * dim_]);
    }
    states_.resize(capacity_ / 2 * dim_);
    skipping_ = 2 * skipping_ + 1;
  }

  const double* draw(Generator& generator) const {
    const std::size_t size = states_.size() / dim_;
    const double place = static_cast<double>(size) * std::pow(uniform(generator), power_);
    return &states_[std::min(static_cast<std::size_t>(place), size - 1) * dim_];
  }

 private:
  static constexpr std::size_t kNumbers = 1 << 19;

  std::size_t dim_, capacity_;
  double power_;
  std::uint64_t skipping_ = 0;
  std::vector<double> states_;
};

}  // namespace rarefit
