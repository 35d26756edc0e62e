// A block of weighted paths that step together, one in each lane.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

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

class Particles {
 public:
  Particles(const Chain& chain, Stream& stream, const Token& token);

  const Chain& chain;
  Stream& stream;
  const std::size_t dim, stride;
  std::size_t size = 0;     // lanes in use, from the first
  std::uint64_t steps = 0;  // model steps taken so far
  Rows x, previous, z;      // the states, those before the last step, and its noise
  Rows log_weights;         // to which a proposal adds its log-likelihood ratio

  // One step of every lane in use; or its two halves, between which the noise may be changed.
  void advance() {
    draw();
    step();
  }
  void draw();
  void step();
  double* noise(std::size_t coordinate) { return z.data() + coordinate * stride; }

  // The step from other states with other noise. It is not counted.
  void evaluate(const double* states, const double* noise, double* out);
  // A function of one state or, with `second`, of two.
  void call(const BlockFunction& function, const double* states, const double* second, double* out);
  // The function of each state, in `out`; a null function stands for the first coordinate. The
  // result holds until the next step.
  const double* observe(const Function& function, double* out);
  // So many rows for any use, until the next call.
  double* workspace(std::size_t rows);

  void load(std::size_t lane, const double* state) { copy(state, 1, x.data() + lane, stride); }
  void store(std::size_t lane, double* state) { copy(x.data() + lane, stride, state, 1); }
  // The state in a lane of `other`, which may be this block.
  void take(std::size_t lane, const Particles& other, std::size_t from) {
    copy(other.x.data() + from, other.stride, x.data() + lane, stride);
  }
  void step_back(std::size_t lane) {
    copy(previous.data() + lane, stride, x.data() + lane, stride);
  }
  // Gives the lane to the last path in use, whose old lane it returns.
  std::size_t close(std::size_t lane) {
    take(lane, *this, --size);
    log_weights[lane] = log_weights[size];
    return size;
  }
  std::string describe(std::size_t lane) const;

 private:
  void copy(const double* from, std::size_t from_step, double* to, std::size_t to_step) const {
    *to = *from;  // apart from the loop, which most chains then skip
    for (std::size_t j = 1; j < dim; ++j) to[j * to_step] = from[j * from_step];
  }

  const Token& token_;
  Rows scratch_, workspace_;
  std::size_t workspace_rows_ = 0;
};

// Steps the states through each gap in turn, and lists them all after each. `noise`, unless empty,
// has a row for each state and is used at all its steps. `after` sees each block at its end.
std::vector<double> trace(Particles& particles, const std::vector<double>& states,
                          const std::vector<std::uint64_t>& gaps, const std::vector<double>& noise,
                          const std::function<void()>& after);

}  // namespace rarefit
