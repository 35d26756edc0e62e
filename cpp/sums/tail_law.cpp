#include "sums/tail_law.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "model/block.hpp"
#include "random/normal_tail.hpp"
#include "random/rank.hpp"

namespace rarefit {
namespace {

constexpr std::size_t kRun = 256, kGuides = 4096;
constexpr double kGuidesPerHazard = 512;

}  // namespace

TailLaw::TailLaw(Family family, double shape, double loc, double scale)
    : family_(family), shape_(shape), loc_(loc), scale_(scale) {
  if (family == Family::kTable) throw std::invalid_argument("a table needs knots");
}

TailLaw::TailLaw(std::vector<double> knots, std::vector<double> hazards, std::vector<double> bends)
    : family_(Family::kTable),
      knots_(std::move(knots)),
      hazards_(std::move(hazards)),
      bends_(std::move(bends)) {
  const std::size_t size = bends_.size();
  if (size == 0 || knots_.size() != size + 1 || hazards_.size() != size + 1 || hazards_[0] != 0) {
    throw std::invalid_argument("a table needs two ends to each interval, from a hazard of 0");
  }
  loc_ = knots_[0];
  for (std::size_t i = 0; i < size; ++i)
    shares_.push_back(-std::expm1(hazards_[i] - hazards_[i + 1]));
  for (std::size_t g = 0; g <= kGuides + 1; ++g) {
    const double hazard = g > kGuides ? kInf : static_cast<double>(g) / kGuidesPerHazard;
    guide_.push_back(static_cast<std::uint32_t>(rank_in(hazards_.data(), size, hazard) - 1));
  }
}

void TailLaw::to_steps(double* values, std::size_t n) const {
  switch (family_) {
    case Family::kPareto:
      return ops_->exp_affine(values, values, shape_, scale_ / shape_, loc_ - scale_ / shape_, n);
    case Family::kWeibull:
      ops_->log_affine(values, values, 1, 0, 1, n);
      return ops_->exp_affine(values, values, 1 / shape_, scale_, loc_, n);
    default:
      for (std::size_t first = 0; first < n; first += kRun) {
        const std::size_t run = std::min(kRun, n - first);
        family_ == Family::kTable ? table_steps(values + first, run)
                                  : lognormal_steps(values + first, run);
      }
  }
}

void TailLaw::lognormal_steps(double* values, std::size_t n) const {
  alignas(64) double scores[kRun];
  ops_->normal_scores(scores, values, n);
  for (std::size_t i = 0; i < n; ++i) {
    if (!(values[i] > 700)) continue;
    double& z = scores[i] = std::sqrt(2 * std::min(values[i], simd::kHuge));
    for (int k = 0; k < 5 && z < 1e9; ++k) z += (log_normal_tail(z) + values[i]) / (z + 1 / z);
  }
  ops_->exp_affine(values, scores, shape_, scale_, loc_, n);
}

void TailLaw::table_steps(double* values, std::size_t n) const {
  std::uint32_t intervals[kRun];
  for (std::size_t i = 0; i < n; ++i) {
    const double hazard = std::max(0.0, values[i]);
    const auto g = static_cast<std::uint32_t>(std::min(hazard * kGuidesPerHazard, 1.0 * kGuides));
    const std::uint32_t first = guide_[g];
    // Nearly always there is one knot at most in a stretch of the guide.
    const std::uint32_t more = guide_[g + 1] - first;
    const std::size_t passed = more > 1 ? rank_in(&hazards_[first + 1], more, hazard)
                                        : more & (hazards_[first + 1] <= hazard);
    intervals[i] = first + static_cast<std::uint32_t>(passed);
    values[i] = hazard - hazards_[intervals[i]];
  }
  ops_->exp_affine(values, values, -1, -1, 1, n);
  for (std::size_t i = 0; i < n; ++i) {
    const std::uint32_t k = intervals[i];
    const double t = std::min(1.0, values[i] / shares_[k]);
    values[i] = knots_[k] + (knots_[k + 1] - knots_[k]) * (t * (1 + bends_[k] * (1 - t)));
  }
}

double TailLaw::table_hazard(double step) const {
  const std::size_t next = rank_in(knots_.data(), knots_.size(), step);
  if (next == 0 || next == knots_.size()) return next == 0 ? 0 : kInf;
  const std::size_t k = next - 1;
  const double way = (step - knots_[k]) / (knots_[next] - knots_[k]), slope = 1 + bends_[k];
  const double t = 2 * way / (slope + std::sqrt(slope * slope - 4 * bends_[k] * way));
  return std::min(hazards_[next], hazards_[k] - std::log1p(-std::min(1.0, t) * shares_[k]));
}

void TailLaw::to_hazards(double* values, std::size_t n) const {
  if (family_ == Family::kTable) {
    for (std::size_t i = 0; i < n; ++i) values[i] = table_hazard(values[i]);
    return;
  }
  for (std::size_t i = 0; i < n; ++i) values[i] = std::max(0.0, values[i] - loc_);
  if (family_ == Family::kPareto) {
    return ops_->log_affine(values, values, shape_ / scale_, 1, 1 / shape_, n);
  }
  ops_->log_affine(values, values, 1 / scale_, 0, 1, n);
  if (family_ == Family::kWeibull) return ops_->exp_affine(values, values, shape_, 1, 0, n);
  for (std::size_t i = 0; i < n; ++i) values[i] = -log_normal_tail(values[i] / shape_);
}

double TailLaw::beyond(double need, double hazard, double exponential) const {
  alignas(64) double value[simd::kGroup] = {need};
  to_hazards(value, 1);
  value[0] = std::max(value[0], hazard) + exponential;
  to_steps(value, 1);
  return value[0] > need ? value[0] : std::nextafter(need, kInf);
}

}  // namespace rarefit
