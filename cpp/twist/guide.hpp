// A shift of normal noise towards the target. Paths carry its likelihood ratio, so a poor guide
// costs time and adds no bias.
#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "model/first_passage.hpp"

namespace rarefit {

// Tables over equal cells of the score, whose end cells reach out for ever.
struct Guide {
  double first, per_cell;     // the lower end of the cells, and one over their width
  std::vector<double> log_h;  // of success, at the cells' edges
  // The coordinates of the noise that are shifted, and a table for each. If `turning`, one table
  // gives the length of the shift, which points where it raises that lane's importance most.
  std::vector<std::size_t> noises;
  std::vector<double> shifts;
  bool turning;
  double patience;  // steps between looks at a path's weight
  // Unless empty, the shifts above have length 1, and are multiplied by k x kRung with a chance
  // that this gives for each cell and k = 0, 1, ...
  std::vector<double> rungs;

  static constexpr double kRung = 1.5;
  static constexpr std::size_t kMaxRungs = 21;  // so that no likelihood ratio overflows

  std::size_t cells() const { return log_h.size() - 1; }
  double place(double score) const {
    return std::clamp((score - first) * per_cell, 0.0, cells() - 1e-9);
  }
  double log_h_at(double score) const {
    const double at = place(score);
    const auto cell = static_cast<std::size_t>(at);
    return log_h[cell] + (at - cell) * (log_h[cell + 1] - log_h[cell]);
  }
};

class Steerer {
 public:
  Steerer(const Guide& guide, const FirstPassage& problem, Stream& stream);

  // One step of the lanes, whose scores are given. Adds to their log-likelihood ratios.
  void advance(Lanes& lanes, const double* scores, double* log_ratios);

 private:
  void look_up(std::size_t table, const double* scores, std::size_t n);
  void turn(Lanes& lanes);
  void mix(Lanes& lanes, const double* scores, double* log_ratios);

  const Guide& guide_;
  const Function& importance_;
  Stream& stream_;
  const std::size_t stride_;
  Rows shift_, slopes_, values_, length_;
  std::vector<double> gaussian_;  // exp(-(k x kRung)^2 / 2)
};

}  // namespace rarefit
