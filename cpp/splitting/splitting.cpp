#include "splitting/splitting.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "simd/log_sum.hpp"

namespace rarefit {

SplittingKernel::SplittingKernel(FirstPassage problem, Origin origin, Ladder ladder, Effort effort,
                                 std::vector<double> thresholds)
    : problem_(std::move(problem)),
      origin_(std::move(origin)),
      ladder_(std::move(ladder)),
      effort_(std::move(effort)),
      thresholds_(std::move(thresholds)),
      stages_(ladder_.levels.size() + std::holds_alternative<LongRun>(origin_)) {
  if (effort_.log_weights.size() != stages_ || effort_.limits.size() != stages_ ||
      (!ladder_.ratios.empty() && ladder_.ratios.size() + 1 < stages_)) {
    throw std::invalid_argument("the effort and the windows need one entry for each stage");
  }
}

std::size_t SplittingKernel::bundle() const {
  const auto* run = std::get_if<LongRun>(&origin_);
  return run ? run->bundle : 1;
}

std::vector<Crossings> SplittingKernel::origins(Stream& stream, const Token& token,
                                                Gauge* gauges) const {
  const auto* run = std::get_if<LongRun>(&origin_);
  if (!run) return {{std::get<Population>(origin_), 0, 0}};
  const auto capacity = static_cast<std::size_t>(effort_.limits[0]) / run->bundle * 2 + 64;
  return collect_exits(problem_, *run, capacity, stream, token, gauges);
}

void SplittingKernel::run_bundle(Stream& stream, const Token& token, double* logs,
                                 double* counts) const {
  Stage stage(problem_, ladder_, stream, token);
  const auto* run = std::get_if<LongRun>(&origin_);
  std::vector<Gauge> gauges(thresholds_.empty() ? 0 : bundle(), Gauge(thresholds_, !run));
  Gauge* gauge = gauges.empty() ? nullptr : gauges.data();
  for (Crossings& crossings : origins(stream, token, gauge)) {
    stage.watcher = gauge;
    climb(stage, std::move(crossings.exits), stages_, logs, counts);
    if (gauge) gauge++->write(logs + stages_ + 2);
    if (run) {
      logs[0] = log_add(logs[0], std::log(crossings.target_share));
      counts[kSteps] += run->steps();
      counts[kImbalance] -= crossings.outside_share;
    }
    logs += n_logs();
    counts += n_counts();
  }
}

std::vector<SplittingKernel::Drawn> SplittingKernel::draw_paths(Stream& stream,
                                                                const Token& token) const {
  Stage stage(problem_, ladder_, stream, token);
  std::vector<Drawn> drawn;
  for (Crossings& crossings : origins(stream, token, nullptr)) {
    Recorder recorder(crossings.exits);
    stage.watcher = &recorder;
    const Population hits = arrivals(stage, std::move(crossings.exits));
    const double log_total = hits.log_total();
    drawn.push_back({{}, log_total});
    double spot = uniform(stream.scalar);
    for (const Population::Member& hit : hits.members) {
      spot -= hit.weight * std::exp(hits.log_unit - log_total);
      if (spot > 0 && &hit != &hits.members.back()) continue;
      drawn.back().first = recorder.path_to(hit.mark);
      break;
    }
  }
  return drawn;
}

Population SplittingKernel::arrivals(Stage& stage, Population from) const {
  std::vector<double> logs(n_logs()), counts(n_counts());
  return climb(stage, std::move(from), ladder_.levels.size(), logs.data(), counts.data());
}

Population SplittingKernel::climb(Stage& stage, Population from, std::size_t stages, double* logs,
                                  double* counts) const {
  std::fill_n(logs, n_logs(), -kInf);
  std::fill_n(counts, n_counts(), 0.0);
  Population to(from.dim);
  logs[1] = from.log_total();
  for (std::size_t k = 0; k < stages && !from.members.empty(); ++k) {
    const double wanted = std::exp(logs[1 + k] - effort_.log_weights[k]);
    const Mode mode = k < ladder_.levels.size() ? Mode::kClimb : Mode::kDwell;
    const StageTally tally = stage.run(mode, k, from, std::min(wanted, effort_.limits[k]), to);
    std::swap(from, to);

    logs[2 + k] = from.log_total();
    counts[kSteps] += tally.steps;
    counts[kEvents] += tally.events;
    counts[kLimited] += wanted > effort_.limits[k];
    counts[kImbalance] += tally.occupancy * std::exp(from.log_unit);
    double* row = counts + kTotals + kPerStage * k;
    row[0] = tally.launched;
    row[1] = static_cast<double>(from.members.size());
    row[2] = tally.steps;
  }
  logs[0] = from.log_total();
  return from;
}

}  // namespace rarefit
