#include "samplers/logistic.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>

#include "random/rank.hpp"

namespace rarefit {
namespace {

constexpr std::size_t kExtras = 5, kMostCached = 1 << 19;
constexpr double kMostBend = 0.0962250448649377;  // of |s''|: 1 / (6 sqrt 3)

double dot(const double* a, const double* b, std::size_t n) {
  return std::inner_product(a, a + n, b, 0.0);
}

// s and s', without losing the latter's digits in either tail.
std::pair<double, double> sigmoid(double x) {
  const double e = std::exp(-std::abs(x)), larger = 1 / (1 + e);
  return {x > 0 ? larger : e * larger, e * larger * larger};
}

}  // namespace

LogisticRate::LogisticRate(LogisticData data)
    : Rate(data.mode.size()),
      data_(std::move(data)),
      total_(data_.cumulative[data_.rows - 1]),
      row_(dim + kExtras),
      first_(dim),
      gradient_(dim) {
  if (data_.rows * row_.size() > kMostCached) return;
  std::vector<double> rows;
  for (std::size_t i = 0; i < data_.rows; ++i) {
    const double* own = row(i);
    rows.insert(rows.end(), own, own + row_.size());
  }
  rows_ = std::make_shared<const std::vector<double>>(std::move(rows));
}

const double* LogisticRate::row(std::size_t i) {
  ++rows_read;
  if (rows_) return rows_->data() + i * row_.size();
  std::fill(row_.begin(), row_.end(), 0.0);
  for (std::size_t j = 0; j < dim; ++j) {
    const double x = j < data_.intercept ? 1 : data_.x[i * data_.columns + j - data_.intercept];
    for (std::size_t k = 0; k < dim; ++k) row_[k] += x * data_.factor[j * dim + k];
    row_[dim] += x * data_.mode[j];
  }
  std::tie(row_[dim + 1], row_[dim + 2]) = sigmoid(row_[dim]);
  row_[dim + 3] = dot(row_.data(), row_.data(), dim);
  for (std::size_t k = 0; k < dim; ++k) row_[dim + 4] += std::abs(row_[k]);
  return row_.data();
}

double LogisticRate::error_bound(double r) const {
  return total_ * r * (r * r + total_ * r * r * r / 4 + 1) / 2;
}

std::pair<double, double> LogisticRate::scan(const double* z, double half_width,
                                             const Token& token) {
  double curvature = static_cast<double>(dim);
  std::copy_n(z, dim, gradient_.begin());
  for (std::size_t i = 0; i < data_.rows; ++i) {
    if (i % 4096 == 0) token.check();
    const double *a = row(i), *extras = a + dim, u = dot(a, z, dim), eta = extras[0] + u;
    const auto [chance, slope] = sigmoid(eta);
    const double residual = chance - extras[1] - extras[2] * u;
    for (std::size_t k = 0; k < dim; ++k) gradient_[k] += residual * a[k];
    const double nearest = std::max(std::abs(eta) - half_width * extras[4], 0.0);
    curvature += extras[3] * ((half_width > 0 ? sigmoid(nearest).second : slope) - extras[2]);
  }
  return {dot(gradient_.data(), gradient_.data(), dim), curvature};
}

Interval LogisticRate::over(const double* z, double half_width, const Token& token) {
  double nearest = 0, farthest = 0;
  for (std::size_t j = 0; j < dim; ++j) {
    nearest += std::pow(std::max(std::abs(z[j]) - half_width, 0.0), 2);
    farthest += std::pow(std::abs(z[j]) + half_width, 2);
  }
  const double d = static_cast<double>(dim);
  if ((sampling_ = data_.subsample && farthest <= data_.reach * data_.reach)) {
    const double error = error_bound(std::sqrt(farthest));
    return {(nearest - d) / 2 - error, (farthest - d) / 2 + error};
  }
  // The Hessian's trace bounds how fast the gradient changes.
  const auto [squared, curvature] = scan(z, half_width, token);
  return {-curvature / 2,
          std::pow(std::sqrt(squared) + curvature * half_width * std::sqrt(d), 2) / 2};
}

double LogisticRate::at(const double* z, double below, double above, Generator& generator,
                        const Token& token) {
  if (!sampling_) {
    const auto [squared, curvature] = scan(z, 0, token);
    return (squared - curvature) / 2;
  }
  const double squared = dot(z, z, dim), normal = (squared - static_cast<double>(dim)) / 2;
  const double error = error_bound(std::sqrt(squared));
  if (std::abs(normal - below) >= error && std::abs(normal - above) >= error) return normal;

  double twice = -static_cast<double>(dim);
  for (std::vector<double>* estimate : {&first_, &gradient_}) {
    const double* a = row(rank_in(data_.cumulative, data_.rows - 1, total_ * uniform(generator)));
    const double *extras = a + dim, u = dot(a, z, dim), size = std::sqrt(extras[3]);
    const double log_slope = -std::abs(extras[0]) + size * data_.reach;
    const double weight =
        total_ / (std::min(kMostBend, std::exp(std::min(log_slope, 0.0))) * size * extras[3]);
    const auto [chance, slope] = sigmoid(extras[0] + u);
    const double residual = weight * (chance - extras[1] - extras[2] * u);
    for (std::size_t k = 0; k < dim; ++k) (*estimate)[k] = z[k] + residual * a[k];
    twice -= weight * extras[3] * (slope - extras[2]) / 2;
  }
  return (twice + dot(first_.data(), gradient_.data(), dim)) / 2;
}

}  // namespace rarefit
