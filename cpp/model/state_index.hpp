// Numbers states in the order in which they are added.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

namespace rarefit {

// Coordinate k of a state that is passed in is x[k * stride].
class StateIndex {
 public:
  static constexpr std::int32_t kAbsent = -1;

  explicit StateIndex(std::size_t dim) : dim_(dim), slots_(16, kAbsent) {}
  std::size_t size() const { return states_.size() / dim_; }
  const double* state(std::size_t i) const { return &states_[i * dim_]; }

  std::int32_t find(const double* x, std::size_t stride) const { return slots_[slot(x, stride)]; }
  std::int32_t add(const double* x, std::size_t stride) {
    std::int32_t& found = slots_[slot(x, stride)];
    if (found != kAbsent) return found;
    const std::int32_t added = found = static_cast<std::int32_t>(size());
    for (std::size_t k = 0; k < dim_; ++k) states_.push_back(x[k * stride]);
    if (2 * size() > slots_.size()) {
      slots_.assign(2 * slots_.size(), kAbsent);
      for (std::int32_t i = 0; i <= added; ++i) slots_[slot(state(i), 1)] = i;
    }
    return added;
  }

 private:
  std::size_t slot(const double* x, std::size_t stride) const {
    std::uint64_t hash = 0;
    for (std::size_t k = 0; k < dim_; ++k) {
      const double value = x[k * stride] + 0.0;  // one zero
      std::uint64_t bits;
      std::memcpy(&bits, &value, sizeof bits);
      hash = (hash ^ bits ^ (bits >> 32)) * 0x9e3779b97f4a7c15;
      hash ^= hash >> 29;
    }
    for (;; ++hash) {
      const std::size_t at = hash & (slots_.size() - 1);
      if (slots_[at] == kAbsent) return at;
      const double* own = state(slots_[at]);
      std::size_t same = 0;
      while (same < dim_ && own[same] == x[same * stride]) ++same;
      if (same == dim_) return at;
    }
  }

  std::size_t dim_;
  std::vector<double> states_;
  std::vector<std::int32_t> slots_;
};

}  // namespace rarefit
