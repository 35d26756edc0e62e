// A change of measure for any chain: a twisted step, and a guess at log h.
//
// h is the committor, a path's chance of success from where it stands. The proposal adds its
// log-likelihood ratio to the path's weight, and h only decides which paths are copied. So a poor
// twist costs time and adds no bias.
#pragma once

#include <algorithm>
#include <memory>
#include <stdexcept>
#include <utility>
#include <vector>

#include "model/particles.hpp"

namespace rarefit {

// How far some paths have come, besides their states.
struct Progress {
  const double* values;  // of each: its sum so far
  double goal;           // the value that means success
  double steps_left;     // infinite where the kernel does not say
};

// By default, the chain's own law.
class Proposal {
 public:
  virtual ~Proposal() = default;
  virtual void move(Particles& particles, const Progress&) const { particles.advance(); }
  virtual bool fits(const Chain&) const { return true; }
};

class Committor {
 public:
  static constexpr std::size_t kRun = 256;
  virtual ~Committor() = default;
  // log h, up to a constant, of at most kRun states that are stored by coordinate.
  virtual void evaluate(const double* x, std::size_t stride, const Progress& progress,
                        std::size_t n, double* out) const = 0;
};

struct Twist {
  std::shared_ptr<Proposal> proposal;
  std::shared_ptr<Committor> log_h;  // null where h is constant
};

// The ascending numbers of steps left at which a twist has its tables.
class Slices {
 public:
  explicit Slices(std::vector<double> steps_left) : steps_left_(std::move(steps_left)) {
    if (steps_left_.empty()) throw std::invalid_argument("a twist needs a slice");
  }
  std::size_t size() const { return steps_left_.size(); }

  // The first with at least so many steps left, or else the last.
  std::size_t covering(double left) const {
    const auto found = std::lower_bound(steps_left_.begin(), steps_left_.end() - 1, left);
    return static_cast<std::size_t>(found - steps_left_.begin());
  }

  // For interpolating: a slice, and the share of the one after it.
  std::pair<std::size_t, double> around(double left) const {
    const auto after = std::upper_bound(steps_left_.begin() + 1, steps_left_.end(), left);
    const auto slice = static_cast<std::size_t>(after - steps_left_.begin()) - 1;
    if (after == steps_left_.end()) return {slice, 0};
    return {slice, std::max(0.0, (left - after[-1]) / (*after - after[-1]))};
  }

 private:
  std::vector<double> steps_left_;
};

}  // namespace rarefit
