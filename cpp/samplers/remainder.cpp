#include "samplers/remainder.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "random/rank.hpp"

namespace rarefit {
namespace {

// Of entry i, given the running sums of the weights.
double probability(const double* sums, std::size_t size, std::size_t i) {
  return (sums[i] - (i ? sums[i - 1] : 0)) / sums[size - 1];
}

}  // namespace

// Leaves `count` totals at the start of sums_.
template <class Add>
void RowSums::sum(std::size_t count, const Token& token, Add add) {
  if (all_) rows_ = all_->all(token), all_ = nullptr;
  std::fill_n(sums_.begin(), count * simd::kGroup, 0.0);
  for (std::size_t first = 0; first < rows_.size; first += simd::kMostRows) {
    token.check();
    add(simd::RowGroups{rows_.data + first * (rows_.dim + simd::kRowExtras),
                        std::min(simd::kMostRows, rows_.size - first), rows_.dim});
  }
  for (std::size_t k = 0; k < count; ++k) {
    const double* lanes = &sums_[k * simd::kGroup];
    sums_[k] = std::accumulate(lanes, lanes + simd::kGroup, 0.0);
  }
}

double RowSums::value(const double* z, const Token& token) {
  sum(1, token, [&](auto tile) { simd::ops().add_row_values(sums_.data(), tile, z); });
  return sums_[0];
}

RowSums::Curvature RowSums::add_gradient(double* gradient, const double* z, double half_width,
                                         const Token& token) {
  const std::size_t dim = rows_.dim;
  sum(dim + 3, token,
      [&](auto tile) { simd::ops().add_row_slopes(sums_.data(), tile, z, half_width); });
  for (std::size_t j = 0; j < dim; ++j) gradient[j] += sums_[j];
  return {sums_[dim], sums_[dim + 1], sums_[dim + 2]};
}

double DrawnRow::value(const double* z) const {
  const double u = dot(a, z, dim), eta = a[dim] + u, chance = a[dim + 1];
  const double softplus = std::max(eta, 0.0) + std::log1p(std::exp(-std::abs(eta)));
  return weight * (softplus - chance * u * (1 + (1 - chance) * u / 2));
}

double DrawnRow::gradient(double* out, const double* z) const {
  const double u = dot(a, z, dim), eta = a[dim] + u, odds = std::exp(-std::abs(eta));
  const double likelier = 1 / (1 + odds), chance = a[dim + 1], slope = chance * (1 - chance);
  const double residual = weight * ((eta > 0 ? likelier : odds * likelier) - chance - slope * u);
  for (std::size_t j = 0; j < dim; ++j) out[j] = residual * a[j];
  return weight * (odds * likelier * likelier - slope) * dot(a, a, dim);
}

void RowDrawer::Batch::fill(const Remainder& from, std::size_t stratum, Generator& generator) {
  const std::size_t first = from.starts[stratum], size = from.starts[stratum + 1] - first;
  const double* sums = from.cumulative + first;
  double spots[kSize];
  std::size_t places[kSize] = {};
  for (double& spot : spots) spot = sums[size - 1] * uniform(generator);
  for (std::size_t span = size; span > 1; span -= span / 2) {  // binary searches, in step
    for (std::size_t k = 0; k < kSize; ++k) {
      places[k] += span / 2 * (sums[places[k] + span / 2 - 1] <= spots[k]);
    }
  }
  for (left = 0; left < kSize; ++left) {
    rows[left] = from.light[first + places[left]];
    probabilities[left] = probability(sums, size, places[left]);
  }
}

DrawnRow RowDrawer::draw(const Remainder& remainder, double radius, Generator& generator) {
  const std::size_t strata = remainder.strata(), dim = remainder.all->dim();
  const double* totals = remainder.shell(radius);
  const std::size_t stratum = rank_in(totals, strata - 1, totals[strata - 1] * uniform(generator));
  batches_.resize(strata), row_.resize(dim + simd::kRowExtras);
  Batch& batch = batches_[stratum];
  if (!batch.left) batch.fill(remainder, stratum, generator);
  const std::size_t k = --batch.left;
  remainder.all->row(batch.rows[k], row_.data());
  if (k) remainder.all->prefetch(batch.rows[k - 1]);
  return {row_.data(), dim,
          row_.back() / batch.probabilities[k] / probability(totals, strata, stratum)};
}

}  // namespace rarefit
