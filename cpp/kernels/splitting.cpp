#include "kernels/splitting.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

namespace rarefit {
namespace {

double log_add(double a, double b) {
  const auto [low, high] = std::minmax(a, b);
  return low == -kInf ? high : high + std::log1p(std::exp(low - high));
}

// The log of the total weight with the discount undone.
double log_undiscounted(const Population& population, double discount) {
  if (discount == 0) return population.log_total();
  double log_sum = -kInf;
  for (const Population::Member& member : population.members) {
    log_sum = log_add(log_sum, std::log(member.weight) + discount * member.age);
  }
  return population.log_unit + log_sum;
}

}  // namespace

SplittingKernel::SplittingKernel(Course course, Origin origin, Ladder ladder, Effort effort)
    : course_(std::move(course)),
      origin_(std::move(origin)),
      ladder_(std::move(ladder)),
      effort_(std::move(effort)),
      stages_(ladder_.levels.size() + std::holds_alternative<LongRun>(origin_)) {
  if (effort_.log_weights.size() != stages_ || effort_.limits.size() != stages_ ||
      (!ladder_.ratios.empty() && ladder_.ratios.size() + 1 < stages_)) {
    throw std::invalid_argument("the effort and the windows need one entry for each stage");
  }
}

void SplittingKernel::replicate(Stream& stream, const Token& token, double* logs,
                                double* counts) const {
  std::fill_n(logs, n_logs(), -kInf);
  std::fill_n(counts, n_counts(), 0.0);
  double &steps = counts[0], &events = counts[1], &limited = counts[2], &imbalance = counts[3];

  Population from(course_.chain.dim), to(course_.chain.dim);
  double direct = 0;
  if (const auto* run = std::get_if<LongRun>(&origin_)) {
    const auto capacity = static_cast<std::size_t>(2 * effort_.limits[0]) + 1;
    const CrossingTally tally = collect_exits(course_, *run, capacity, stream, token, from);
    steps = tally.steps;
    direct = tally.target_share;
    imbalance = -tally.outside_share;
  } else {
    from = std::get<Population>(origin_);
  }

  Stage stage(course_, ladder_, stream, token);
  logs[1] = from.log_total();
  for (std::size_t k = 0; k < stages_ && !from.members.empty(); ++k) {
    const double wanted = std::exp(logs[1 + k] - effort_.log_weights[k]);
    limited += wanted > effort_.limits[k];
    const Mode mode = k < ladder_.levels.size() ? Mode::kClimb : Mode::kDwell;
    const StageTally tally = stage.run(mode, k, from, std::min(wanted, effort_.limits[k]), to);
    std::swap(from, to);

    logs[2 + k] = from.log_total();
    steps += tally.steps;
    events += tally.events;
    imbalance += tally.occupancy * std::exp(from.log_unit);
    double* row = counts + kTotals + kPerStage * k;
    row[0] = tally.launched;
    row[1] = static_cast<double>(from.members.size());
    row[2] = tally.steps;
  }
  logs[0] = log_add(log_undiscounted(from, ladder_.discount), std::log(direct));
}

}  // namespace rarefit
