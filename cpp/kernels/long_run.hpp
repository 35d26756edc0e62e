// Plain simulation of a chain in equilibrium.
#pragma once

#include <cstdint>
#include <vector>

#include "kernels/course.hpp"
#include "kernels/kernel.hpp"
#include "kernels/population.hpp"

namespace rarefit {

// `chains` paths start from states drawn from `starts`, forget them for `burn_in` steps, and are
// watched for `length` more.
struct LongRun {
  std::vector<double> starts;
  std::size_t chains;
  std::uint64_t burn_in, length;
};

struct CrossingTally {
  double steps;
  double target_share;   // of time in both the target and the recurrency set
  double outside_share;  // of time outside the recurrency set
};

// Collects the first states outside the recurrency set (where the course stops its paths), at most
// `capacity` of them, drawn evenly. Their total weight is the number of exits a step.
CrossingTally collect_exits(const Course& course, const LongRun& run, std::size_t capacity,
                            Stream& stream, const Token& token, Population& exits);

// Steps every state in `states` through each gap in turn, and writes them all after each.
void trace(const Chain& chain, const std::vector<double>& states,
           const std::vector<std::uint64_t>& gaps, Stream& stream, const Token& token, double* out);

// Writes a function of each of `count` states.
void evaluate(const Chain& chain, const Function& function, const double* states, std::size_t count,
              const Token& token, double* out);

// Plain Monte Carlo for the share of time that a chain spends in the course's target.
class OccupancyKernel final : public Kernel {
 public:
  OccupancyKernel(Course course, LongRun run) : course_(std::move(course)), run_(std::move(run)) {}
  std::size_t n_logs() const override { return 1; }
  std::size_t n_counts() const override { return 1; }
  void replicate(Stream& stream, const Token& token, double* logs, double* counts) const override;

 private:
  Course course_;
  LongRun run_;
};

}  // namespace rarefit
