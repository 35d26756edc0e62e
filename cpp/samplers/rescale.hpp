// ReScaLE: Brownian motion, killed at the rate phi + shift and reborn from its own past, spends its
// time as the target does. Nothing is discretised.
//
// Where that rate is negative the path branches instead. The copy waits on a stack, and a path that
// is killed goes on from there if it can.
#pragma once

#include <memory>
#include <vector>

#include "samplers/history.hpp"
#include "samplers/rates.hpp"

namespace rarefit {

// Moves Brownian motion for `span`, or until it leaves the box around its start. Returns the time
// taken. `span` must be at most half_width^2.
double move_in_box(double* z, std::size_t dim, double half_width, double span,
                   Generator& generator);

class Rescale {
 public:
  static constexpr double kTick = 0.25;  // the time between records
  static constexpr std::size_t kMaxDim = 64;

  Rescale(const Rate& rate, std::vector<double> start, double shift, double recency, const Key& key,
          std::uint64_t index);

  double moves = 0, kills = 0, branches = 0;
  const Rate& rate() const { return *rate_; }

  // Writes the position `count` times, after `gap` ticks each time.
  void advance(std::size_t count, std::size_t gap, const Token& token, double* out);

 private:
  void tick(const Token& token);
  void thin(const Rate::Box& box, double most, const Token& token);

  std::unique_ptr<Rate> rate_;
  std::vector<double> z_, stack_;
  double shift_;
  Generator generator_;
  History history_;
};

// The bound of a box was violated; or if the rate is NaN, it was no finite bound.
struct RateFault {
  std::vector<double> z;
  double rate;
  Interval bound;
};

}  // namespace rarefit
