#include "subset/failure.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "simd/log_sum.hpp"

namespace rarefit::subset {
namespace {

void append(Sample* to, const Sample& from, std::size_t i, std::size_t dim) {
  if (!to) return;
  const double* point = &from.points[i * dim];
  to->points.insert(to->points.end(), point, point + dim);
  to->margins.push_back(from.margins[i]);
  to->log_weights.push_back(from.log_weights[i]);
}

std::vector<bool> fail_outward(Evaluator& evaluate, std::vector<double> points, double spread) {
  std::vector<bool> always(points.size() / evaluate.dim, true);
  for (int half = 0; half < 2; ++half) {
    for (double& score : points) score *= std::sqrt(spread);
    const std::vector<double> margins = evaluate(points);
    for (std::size_t i = 0; i < always.size(); ++i) always[i] = always[i] && margins[i] > 0;
  }
  return always;
}

}  // namespace

std::pair<std::vector<double>, std::vector<std::uint64_t>> weigh(const NormalMixture& mixture,
                                                                 const std::vector<double>& points,
                                                                 const Token& token,
                                                                 Generator* generator) {
  constexpr std::size_t kLanes = 32;
  const std::size_t dim = mixture.dim(), size = points.size() / dim;
  NormalMixture::Density density(mixture, kLanes);
  Rows u(dim, kLanes);
  std::vector<double> logs(size);
  std::vector<std::uint64_t> owners;
  for (std::size_t first = 0; first < size; first += kLanes) {
    token.check();
    const std::size_t lanes = std::min(kLanes, size - first);
    for (std::size_t i = 0; i < lanes; ++i) {
      for (std::size_t j = 0; j < dim; ++j) u[j * kLanes + i] = points[(first + i) * dim + j];
    }
    std::copy_n(density(u, lanes), lanes, &logs[first]);
    for (std::size_t i = 0; generator && i < lanes; ++i) {
      owners.push_back(density.owner(i, uniform(*generator)));
    }
  }
  return {std::move(logs), std::move(owners)};
}

FailureKernel::FailureKernel(LimitState limit, LimitState climbed,
                             std::optional<NormalMixture> mixture, std::size_t draws,
                             double log_cap, Ladder by_spread, Ladder by_level, double log_unit)
    : limit_(std::move(limit)),
      climbed_(std::move(climbed)),
      mixture_(std::move(mixture)),
      draws_(mixture_ ? draws : 0),
      log_cap_(log_cap),
      log_unit_(log_unit),
      by_spread_(std::move(by_spread)),
      by_level_(std::move(by_level)) {
  if (mixture_ && mixture_->dim() != limit_.inputs->dim()) {
    throw std::invalid_argument("the mixture must have the inputs' dimension");
  }
}

void FailureKernel::run_bundle(Stream& stream, const Token& token, double* logs,
                               double* counts) const {
  replicate(stream, token, logs, counts, nullptr);
}

void FailureKernel::replicate(Stream& stream, const Token& token, double* logs, double* counts,
                              Sample* kept) const {
  Evaluator evaluate(limit_, token);
  LogSum parts[5];
  if (draws_ > 0) {
    NormalMixture::Density density(*mixture_, evaluate.stride);
    Rows u = evaluate.block();
    std::vector<std::size_t> failing(evaluate.width);
    const double log_draws = std::log(static_cast<double>(draws_));
    for (std::size_t first = 0; first < draws_; first += evaluate.width) {
      const std::size_t lanes = std::min(evaluate.width, draws_ - first);
      mixture_->draw(stream, u, lanes, evaluate.stride);
      // Only the points that fail are weighed, as with many parts that is most of the work.
      const double* margins = evaluate(u, lanes);
      std::size_t count = 0;
      for (std::size_t i = 0; i < lanes; ++i) failing[count] = i, count += margins[i] > 0;
      for (std::size_t at = 0; at < evaluate.dim * evaluate.stride; at += evaluate.stride) {
        for (std::size_t k = 0; k < count; ++k) u[at + k] = u[at + failing[k]];
      }
      const double* weights = density(u, count);
      for (std::size_t k = 0; k < count; ++k) {
        if (!(weights[k] <= log_cap_)) continue;
        parts[0].add(weights[k] - log_draws);
        if (kept) evaluate.keep(*kept, u, k, margins[failing[k]], weights[k] - log_draws);
      }
    }
  }

  const bool both = !by_spread_.rungs.empty() && !by_level_.rungs.empty();
  for (const Ladder* ladder : {&by_spread_, &by_level_}) {
    if (ladder->rungs.empty()) continue;
    const bool spreads = ladder == &by_spread_;
    Evaluator climber(spreads ? limit_ : climbed_, token);
    Sample reached = climb(climber, stream, *ladder), sample;
    evaluate.count += climber.count;
    if (!spreads && !climbed_.weights.empty()) reached.margins = evaluate(reached.points);
    std::vector<double> weights;
    if (draws_ > 0) weights = weigh(*mixture_, reached.points, token, nullptr).first;
    for (std::size_t i = 0; i < reached.size(); ++i) {
      const bool served = draws_ > 0 && weights[i] <= log_cap_;
      if (reached.margins[i] > 0 && !served) append(&sample, reached, i, evaluate.dim);
    }
    std::vector<bool> outward(sample.size(), spreads);
    if (both) outward = fail_outward(evaluate, sample.points, by_spread_.rungs[0].spread);
    for (std::size_t i = 0; i < sample.size(); ++i) {
      if (outward[i] == spreads) {
        parts[spreads ? 1 : 2].add(sample.log_weights[i]);
        append(kept, sample, i, evaluate.dim);
      } else {
        parts[spreads ? 4 : 3].add(sample.log_weights[i]);
      }
    }
  }

  LogSum whole;
  for (std::size_t k = 0; k < 5; ++k) {
    logs[k + 1] = parts[k].log();
    if (k < 3) whole.add(logs[k + 1]);
  }
  logs[0] = whole.log();
  counts[0] = static_cast<double>(evaluate.count);
  const auto in_units = [&](double log) { return std::exp(std::min(log - log_unit_, 100.0)); };
  counts[1] = both ? in_units(logs[4]) - in_units(logs[2]) : 0;
  counts[2] = both ? in_units(logs[5]) - in_units(logs[3]) : 0;
}

}  // namespace rarefit::subset
