// A sample of bounded size from a stream of weighted paths, which keeps their total promise.
#pragma once

#include <algorithm>
#include <cmath>

#include "splitting/paused.hpp"

namespace rarefit {

// Paths with less than the least promise are pooled in turn, and one that is drawn by promise
// stands for each pool. That is unbiased whenever the least is raised. Systematic resampling would
// not be, as the moment at which it fills the list depends on its remainder.
class Reservoir {
 public:
  // It keeps from half of `size` paths to twice as many, in a list like `empty`.
  Reservoir(const Paused& empty, double size) : paths_(empty), size_(size) {}

  double log_least() const { return log_least_; }

  // `share` is the path's promise over the least. Returns the place for its state, if it is kept.
  double* offer(const Paused::Member& member, double share, const float* controls,
                Generator& generator) {
    if (share >= 1) return paths_.add(member, controls);
    if (!(share > 0)) return nullptr;
    if (pool_ == 0) drawn_ = paths_.members.size();
    double* place = nullptr;
    if ((pool_ += share) > due_) {
      place = paths_.put(drawn_, member, controls);
      due_ = pool_ / uniform(generator);
    }
    if (pool_ >= 1) close_pool();
    return place;
  }

  // Raises the least promise, if the list is full.
  void thin(Shares& shares, Generator& generator) {
    if (static_cast<double>(paths_.members.size()) <= 2 * size_) return;
    Paused full = paths();
    paths_.members.clear();
    log_least_ = full.promises(shares) - std::log(size_);
    const double factor = std::exp(shares.log_unit - log_least_);
    for (std::size_t i = 0; i < full.members.size(); ++i) {
      double* place = offer(full.members[i], shares[i] * factor, full.controls(i), generator);
      if (place) std::copy_n(full.state(i), full.dim(), place);
    }
  }

  const Paused& paths() {
    if (pool_ > 0) close_pool();
    return paths_;
  }

 private:
  void close_pool() {
    Paused::Member& drawn = paths_.members[drawn_];
    drawn.log_weight = log_least_ + std::log(pool_) - drawn.log_worth;
    pool_ = due_ = 0;
  }

  Paused paths_;
  double size_, log_least_ = -kInf;
  double pool_ = 0;        // the shares in the open pool
  double due_ = 0;         // the sum of them at which another path comes to stand for it
  std::size_t drawn_ = 0;  // the one that does now
};

}  // namespace rarefit
