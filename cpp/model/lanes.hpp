// A block of paths that step together.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>

#include "model/block.hpp"

namespace rarefit {

// Zeroed rows of doubles, each on a cache line.
class Rows {
 public:
  Rows(std::size_t rows, std::size_t stride);
  double* data() { return data_.get(); }
  const double* data() const { return data_.get(); }
  double& operator[](std::size_t i) { return data_.get()[i]; }

 private:
  struct Free {
    void operator()(double* data) const;
  };
  std::unique_ptr<double, Free> data_;
};

class Lanes {
 public:
  Lanes(const Chain& chain, Stream& stream, const Token& token);

  std::size_t size = 0;     // lanes in use, from the first
  std::uint64_t steps = 0;  // model steps taken so far

  // One step of every lane in use; or its two halves, between which the noise may be changed.
  void advance() {
    draw();
    step();
  }
  void draw();
  void step();
  double* noise(std::size_t coordinate) { return z_.data() + coordinate * stride_; }
  void silence();  // sets the noise to 0

  // As observe, of the states that a step with the present noise would reach.
  const double* foresee(const Function& function, Rows& out);

  // The function of each state, in `out`; a null function stands for the first coordinate. The
  // result holds until the next advance.
  const double* observe(const Function& function, Rows& out);

  void load(std::size_t lane, const double* state) { copy(state, 1, x_.data() + lane, stride_); }
  void store(std::size_t lane, double* state) { copy(x_.data() + lane, stride_, state, 1); }
  void move(std::size_t from, std::size_t to) {
    copy(x_.data() + from, stride_, x_.data() + to, stride_);
  }
  std::string describe(std::size_t lane) const;

 private:
  void copy(const double* from, std::size_t from_step, double* to, std::size_t to_step) const {
    *to = *from;  // apart from the loop, which most chains then skip
    for (std::size_t j = 1; j < dim_; ++j) to[j * to_step] = from[j * from_step];
  }

  const Chain& chain_;
  const std::size_t dim_, stride_;
  Stream& stream_;
  const Token& token_;
  Rows x_, next_, z_, scratch_;
};

}  // namespace rarefit
