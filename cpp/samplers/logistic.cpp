#include "samplers/logistic.hpp"

#include <algorithm>
#include <cmath>

namespace rarefit {
namespace {

constexpr double kShell = 0.25, kFarthest = 1e4;  // in |z|^2

}  // namespace

LogisticRate::LogisticRate(Remainder remainder)
    : Rate(remainder.all->dim()),
      remainder_(std::move(remainder)),
      all_(remainder_.all),
      heavy_(remainder_.heavy),
      summed_at_(dim),
      gradient_(dim),
      estimates_(2 * dim) {}

double LogisticRate::error_bound(double radius, double gradient) const {
  const double bound = remainder_.bound(radius), error = bound * radius * radius / 2;
  return error * (gradient + error / 2) + bound * radius / 2;
}

// As wide as makes the points to thin in it about as costly as the exits from it.
LogisticRate::Shell LogisticRate::shell(std::size_t number) const {
  const double d = static_cast<double>(dim),
               inner = std::sqrt(kShell * static_cast<double>(number));
  const double outer = std::sqrt(inner * inner + kShell);
  if (!remainder_.subsamples(outer)) return {{}, kInf};
  Shell shell{{}, error_bound(outer, outer)};
  for (double w = 2; w > 0.05; w *= 0.9) {
    const double farthest = std::sqrt((outer + w) * (outer + w) + (d - 1) * w * w);
    if (!remainder_.subsamples(farthest)) continue;
    const double nearest = std::max(inner - w, 0.0), error = error_bound(farthest, farthest);
    const Interval rate{(nearest * nearest - d) / 2 - error, (farthest * farthest - d) / 2 + error};
    shell.box = {w, rate, true};
    if (std::max(-rate.lo, rate.hi) * w * w < 2 * d) break;
  }
  return shell;
}

const LogisticRate::Shell& LogisticRate::shell_at(double squared) {
  const auto number = static_cast<std::size_t>(std::min(squared, kFarthest) / kShell);
  while (shells_.size() <= number) shells_.push_back(shell(shells_.size()));
  return shells_[number];
}

Rate::Box LogisticRate::box(const double* z, const Token& token) {
  if (!heavy_.size()) {
    const Box& box = shell_at(dot(z, z, dim)).box;
    if ((radial_ = box.radial)) return box;
  }
  return Rate::box(z, token);
}

void LogisticRate::sum_rows(const double* z, double half_width, const Token& token) {
  RowSums& rows = subsampled_ ? heavy_ : all_;
  if (&rows == summed_ && half_width == summed_width_ && std::equal(z, z + dim, &summed_at_[0])) {
    return;
  }
  summed_ = &rows, summed_width_ = half_width;
  for (std::size_t j = 0; j < dim; ++j) gradient_[j] = summed_at_[j] = z[j];
  curvature_ = rows.add_gradient(gradient_.data(), z, half_width, token);
  length_ = std::sqrt(dot(gradient_.data(), gradient_.data(), dim));
  rows_summed += static_cast<double>(rows.size());
}

Interval LogisticRate::over(const double* z, double half_width, const Token& token) {
  double squared = 0;
  for (std::size_t j = 0; j < dim; ++j) squared += std::pow(std::abs(z[j]) + half_width, 2);
  const double d = static_cast<double>(dim), farthest = std::sqrt(squared);
  subsampled_ = remainder_.subsamples(farthest * (1 + 1e-9));
  sum_rows(z, half_width, token);
  const double drift = half_width * std::sqrt(d) + curvature_.drift, longest = length_ + drift;
  const double shortest = std::max(length_ - drift, 0.0);
  const double error = subsampled_ ? error_bound(farthest, longest) : 0;
  // The posterior is log-concave, and so is the part that is summed.
  return {(shortest * shortest - d - curvature_.most_laplacian) / 2 - error,
          longest * longest / 2 + error};
}

double LogisticRate::at(const double* z, double below, double above, Generator& generator,
                        const Token& token) {
  const auto decided = [&](double rate, double error) {
    return std::abs(rate - below) >= error && std::abs(rate - above) >= error;
  };
  const double squared = dot(z, z, dim), d = static_cast<double>(dim);
  double rate = (squared - d) / 2;
  if (radial_) {
    if (decided(rate, shell_at(squared).error)) return rate;
  } else {
    sum_rows(z, next_half_width(), token);
    rate = (length_ * length_ - d - curvature_.laplacian) / 2;
    if (!subsampled_ || decided(rate, error_bound(std::sqrt(squared), length_))) return rate;
  }
  // With the gradient g + r, the rate has g . r and r . r / 2 more. Only the last needs two rows.
  const double radius = std::sqrt(squared);
  double *first = &estimates_[0], *second = &estimates_[dim];
  ++rows_drawn;
  rate -= drawer_.draw(remainder_, radius, generator).gradient(first, z) / 2;
  rate += dot(radial_ ? z : gradient_.data(), first, dim);
  const double most = std::sqrt(dot(first, first, dim)) * remainder_.bound(radius) * squared / 4;
  if (decided(rate, most)) return rate;
  ++rows_drawn;
  drawer_.draw(remainder_, radius, generator).gradient(second, z);
  return rate + dot(first, second, dim) / 2;
}

}  // namespace rarefit
