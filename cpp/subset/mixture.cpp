#include "subset/mixture.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "random/normal_tail.hpp"
#include "random/rank.hpp"

namespace rarefit::subset {

NormalMixture::NormalMixture(std::size_t dim, std::vector<double> weights,
                             std::vector<std::uint64_t> starts,
                             std::vector<std::uint64_t> coordinates, std::vector<double> means,
                             std::vector<double> sds)
    : dim_(dim),
      passed_(weights.size()),
      starts_(std::move(starts)),
      coordinates_(std::move(coordinates)),
      means_(std::move(means)),
      sds_(std::move(sds)),
      hazards_(sds_.size()),
      term_starts_{0},
      bounded_(weights.size()) {
  if (weights.empty()) throw std::invalid_argument("a mixture needs a component");
  std::partial_sum(weights.begin(), weights.end(), passed_.begin());
  std::vector<std::size_t> square_rows(dim, 0);
  for (std::size_t k = 0; k < weights.size(); ++k) {
    double constant = std::log(weights[k]);
    for (std::size_t e = starts_.at(k); e < starts_.at(k + 1); ++e) {
      const std::size_t j = coordinates_.at(e);
      const double mean = means_.at(e), precision = 1 / (sds_.at(e) * sds_[e]);
      std::size_t& row = square_rows.at(j);
      if (sds_[e] == 0) {
        constant += hazards_[e] = -log_normal_tail(std::abs(mean));
        bounded_[k] = true;
        continue;
      }
      constant -= std::log(sds_[e]) + mean * mean * precision / 2;
      if (mean != 0) terms_.push_back({j, mean * precision});
      if (precision == 1) continue;
      if (row == 0) {
        row = dim + squared_.size();
        squared_.push_back(j);
      }
      terms_.push_back({row, (1 - precision) / 2});
    }
    constants_.push_back(constant);
    term_starts_.push_back(terms_.size());
  }
}

void NormalMixture::draw(Stream& stream, Rows& u, std::size_t lanes, std::size_t stride) const {
  for (std::size_t j = 0; j < dim_; ++j) stream.fill_normal(&u[j * stride], lanes);
  std::vector<double*> places;  // of the scores that are bounded
  std::vector<double> hazards;
  const double offset = uniform(stream.scalar);
  for (std::size_t i = 0; i < lanes; ++i) {
    const double spot = (static_cast<double>(i) + offset) / static_cast<double>(lanes);
    const std::size_t k = invert(passed_.data(), 0, size(), spot);
    for (std::size_t e = starts_[k]; e < starts_[k + 1]; ++e) {
      double& score = u[coordinates_[e] * stride + i];
      if (sds_[e] > 0) {
        score = means_[e] + sds_[e] * score;
        continue;
      }
      places.push_back(&score);
      hazards.push_back(std::min(hazards_[e] - std::log1p(-uniform(stream.scalar)), 700.0));
      score = means_[e];
    }
  }
  hazards.resize(simd::padded(places.size()), 1.0);
  simd::ops().normal_scores(hazards.data(), hazards.data(), places.size());
  for (std::size_t n = 0; n < places.size(); ++n) {
    *places[n] = std::copysign(std::max(hazards[n], std::abs(*places[n])), *places[n]);
  }
}

NormalMixture::Density::Density(const NormalMixture& mixture, std::size_t stride)
    : mixture_(mixture),
      stride_(stride),
      terms_(mixture.size(), stride),
      squares_(mixture.squared_.size(), stride),
      tops_(1, stride),
      sums_(1, stride),
      logs_(1, stride),
      rows_(mixture.dim_ + mixture.squared_.size()) {}

const double* NormalMixture::Density::operator()(const Rows& u, std::size_t lanes) {
  const simd::Ops& ops = simd::ops();
  const NormalMixture& m = mixture_;
  const std::size_t padded = simd::padded(lanes);
  for (std::size_t j = 0; j < m.dim_; ++j) rows_[j] = u.data() + j * stride_;
  for (std::size_t r = 0; r < m.squared_.size(); ++r) {
    double* square = &squares_[r * stride_];
    const double* score = rows_[m.squared_[r]];
    for (std::size_t i = 0; i < lanes; ++i) square[i] = score[i] * score[i];
    rows_[m.dim_ + r] = square;
  }
  double *tops = tops_.data(), *sums = sums_.data();
  std::fill_n(tops, padded, -simd::kHuge);
  std::fill_n(sums, padded, 0.0);
  for (std::size_t k = 0; k < m.size(); ++k) {
    double* row = &terms_[k * stride_];
    std::fill_n(row, padded, m.constants_[k]);
    const std::size_t first = m.term_starts_[k], count = m.term_starts_[k + 1] - first;
    ops.add_terms(row, m.terms_.data() + first, count, rows_.data(), lanes);
    for (std::size_t e = m.starts_[k]; m.bounded_[k] && e < m.starts_[k + 1]; ++e) {
      if (m.sds_[e] > 0) continue;
      const double *score = rows_[m.coordinates_[e]], bound = std::abs(m.means_[e]);
      const double sign = std::copysign(1.0, m.means_[e]);
      for (std::size_t i = 0; i < lanes; ++i) row[i] = sign * score[i] < bound ? -kInf : row[i];
    }
    for (std::size_t i = 0; i < padded; ++i) tops[i] = std::max(tops[i], row[i]);
  }
  for (std::size_t k = 0; k < m.size(); ++k) {
    double* row = &terms_[k * stride_];
    // The floor spares the exponential its slow subnormal results.
    for (std::size_t i = 0; i < padded; ++i) row[i] = std::max(row[i] - tops[i], -100.0);
    ops.exp_affine(row, row, 1, 1, 0, lanes);
    ops.add_scaled(sums, sums, 1, row, lanes);
  }
  ops.log_affine(logs_.data(), sums, 1, 0, -1, lanes);
  ops.add_scaled(logs_.data(), logs_.data(), -1, tops, lanes);
  return logs_.data();
}

std::size_t NormalMixture::Density::owner(std::size_t lane, double draw) const {
  double left = draw * sums_.data()[lane];
  std::size_t k = 0;
  while (k + 1 < mixture_.size() && (left -= terms_.data()[k * stride_ + lane]) >= 0) ++k;
  return k;
}

}  // namespace rarefit::subset
