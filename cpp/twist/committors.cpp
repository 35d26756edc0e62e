#include "twist/committors.hpp"

#include <cmath>
#include <stdexcept>
#include <utility>

namespace rarefit {
namespace {

constexpr double kReach = 4;     // knots by which a line is carried past its end
constexpr double kMostLoss = 4;  // the most that the normal law may take from a committor, in logs

// Roughly log E[exp(-steepness (Z - gap)); Z > gap], for a standard normal Z.
double log_bridge(double gap, double steepness) {
  const double w = gap + steepness;
  if (w < 0)
    return std::max(steepness * (gap + steepness / 2), -kMostLoss) - 0.693 / ((1 - w) * (1 - w));
  return std::max(-gap * gap / 2, -kMostLoss) - std::log(1.2533 * (w + std::sqrt(w * w + 2.546)));
}

std::pair<std::size_t, double> locate(const TableCommittor::Axis& axis, double value) {
  const double last = static_cast<double>(axis.size - 1);
  const double place = std::min(std::max(0.0, (value - axis.first) / axis.step), last);
  const int k = static_cast<int>(std::min(place, last - 1));
  return {k, place - k};
}

}  // namespace

TiltedCommittor::TiltedCommittor(std::vector<double> steps_left, Splines basis, double theta,
                                 std::vector<double> log_h, std::vector<double> means,
                                 std::vector<double> variances)
    : slices_(std::move(steps_left)),
      basis_(std::move(basis)),
      theta_(theta),
      log_h_(std::move(log_h)),
      means_(std::move(means)),
      variances_(std::move(variances)) {
  const std::size_t slices = slices_.size();
  if (log_h_.size() != slices * basis_.size() ||
      (!means_.empty() && (means_.size() != log_h_.size() || variances_.size() != slices))) {
    throw std::invalid_argument("each slice needs its lines");
  }
}

void TiltedCommittor::evaluate(const double* x, std::size_t stride, const Progress& progress,
                               std::size_t n, double* out) const {
  const auto [slice, next] = slices_.around(progress.steps_left);
  const double shares[] = {1 - next, next};
  double needs[kRun], places[kRun], means[kRun] = {}, variance = 0;
  for (std::size_t i = 0; i < n; ++i)
    out[i] = -theta_ * (needs[i] = progress.goal - progress.values[i]);
  for (std::size_t d = 0; d < basis_.offsets.size(); ++d) {
    basis_.places(d, x, stride, n, places);
    for (std::size_t k = 0; k < 2 && shares[k] > 0; ++k) {
      const std::size_t at = (slice + k) * basis_.size() + d * basis_.knots;
      basis_.add_line(&log_h_[at], places, shares[k], kReach, n, out);
      if (means_.empty()) continue;
      basis_.add_line(&means_[at], places, shares[k], kReach, n, means);
      if (d == 0) variance += shares[k] * variances_[slice + k];
    }
  }
  if (!(variance > 0)) return;
  const double sd = std::sqrt(variance);
  for (std::size_t i = 0; i < n; ++i) out[i] += log_bridge((needs[i] - means[i]) / sd, theta_ * sd);
}

TableCommittor::TableCommittor(std::vector<double> steps_left, Axis states, Axis needs,
                               std::vector<float> logs)
    : slices_(std::move(steps_left)), states_(states), needs_(needs), logs_(std::move(logs)) {
  if (states.size < 2 || needs.size < 2 ||
      logs_.size() != slices_.size() * states.size * needs.size) {
    throw std::invalid_argument("a table needs two points on each axis, and a value at each");
  }
}

void TableCommittor::evaluate(const double* x, std::size_t, const Progress& progress, std::size_t n,
                              double* out) const {
  const auto [slice, next] = slices_.around(progress.steps_left);
  const double shares[] = {1 - next, next};
  for (std::size_t i = 0; i < n; ++i) {
    const auto [row, down] = locate(states_, x[i]);
    const auto [column, across] = locate(needs_, progress.goal - progress.values[i]);
    out[i] = 0;
    for (std::size_t k = 0; k < 2 && shares[k] > 0; ++k) {
      const float* a = &logs_[((slice + k) * states_.size + row) * needs_.size + column];
      const float* b = a + needs_.size;
      const double upper = a[0] + across * (a[1] - a[0]), lower = b[0] + across * (b[1] - b[0]);
      out[i] += shares[k] * (upper + down * (lower - upper));
    }
  }
}

}  // namespace rarefit
