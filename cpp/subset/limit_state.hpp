// A function of a random vector, as a margin of its standard normal scores: above 0 is failure.
#pragma once

#include <memory>
#include <vector>

#include "subset/inputs.hpp"

namespace rarefit::subset {

// The margin where the function raises an error or gives NaN. Such a point counts as a failure, so
// the pilot finds and weighs it like any other, and can tell whether it matters.
constexpr double kUndefined = 1e308;

struct LimitState {
  std::shared_ptr<Inputs> inputs;
  Function function;   // null: the first input
  double sign, level;  // the margin is sign x function - level
  std::size_t width, stride;
  // If there are any, the function has a row for each member of a series system, and the margin is
  // the greatest of those times their weights. A member with a weight of 0, or NaN, is left out.
  std::vector<double> weights = {};
};

// Points of independent scores, each stored whole, with their margins and weights.
struct Sample {
  std::vector<double> points, margins, log_weights;
  std::size_t size() const { return margins.size(); }
};

// Blocks of points and their margins, for one thread.
class Evaluator {
 public:
  Evaluator(const LimitState& limit, const Token& token);

  const std::size_t dim, width, stride;
  std::uint64_t count = 0;  // of the points evaluated so far

  Rows block() const { return Rows(dim, stride); }
  // The result holds until the next call.
  const double* operator()(const Rows& u, std::size_t lanes);
  std::vector<double> operator()(const std::vector<double>& points);

  void load(Rows& u, std::size_t lane, const double* point) const;
  void keep(Sample& sample, const Rows& u, std::size_t lane, double margin,
            double log_weight) const;

 private:
  const double* greatest(std::size_t lanes);
  void isolate_faults(const Block& block);

  const LimitState& limit_;
  const Token& token_;
  Rows x_, margins_, scratch_;
};

// The margins of bases[which[i]] with coordinate coordinates[i] set to values[i].
std::vector<double> edited_margins(Evaluator& evaluate, const std::vector<double>& bases,
                                   const std::vector<std::uint64_t>& which,
                                   const std::vector<std::uint64_t>& coordinates,
                                   const std::vector<double>& values);

}  // namespace rarefit::subset
