// Brownian motion in a box around its start, whose exits are drawn exactly.
#pragma once

#include <array>

#include "random/stream.hpp"

namespace rarefit {

class Brownian {
 public:
  Brownian(const Key& key, std::uint64_t index) : stream_(key, index) {}
  Generator& generator() { return stream_.scalar; }

  double exponential() {
    if (!exponentials_left_) {
      stream_.fill_erlang(1, exponentials_.data(), exponentials_left_ = exponentials_.size());
    }
    return exponentials_[--exponentials_left_];
  }

  // Moves z for `span`, or until it leaves the box, and returns the time taken. `span` must be at
  // most half_width^2. A radial box is turned to have an axis along z.
  double move(double* z, std::size_t dim, double half_width, bool radial, double span);

 private:
  // At most 256. They are the caller's until the next call.
  double* normals(std::size_t count) {
    if (normals_left_ < count)
      stream_.fill_normal(normals_.data(), normals_left_ = normals_.size());
    return &normals_[normals_left_ -= count];
  }
  // Given the free moves, and a uniform draw: the moves up to the first exit, and its time.
  double confine(double* moves, std::size_t dim, double half_width, double span, double u);

  Stream stream_;
  std::array<double, 256> normals_;
  std::array<double, 64> exponentials_;
  std::size_t normals_left_ = 0, exponentials_left_ = 0;
};

}  // namespace rarefit
