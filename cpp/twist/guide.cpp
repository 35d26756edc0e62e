#include "twist/guide.hpp"

#include <cmath>

namespace rarefit {

Steerer::Steerer(const Guide& guide, const FirstPassage& problem, Stream& stream)
    : guide_(guide),
      importance_(problem.importance ? problem.importance : problem.observable),
      stream_(stream),
      stride_(problem.chain.stride),
      shift_(1, stride_),
      slopes_(guide.turning || !guide.rungs.empty() ? guide.noises.size() : 0, stride_),
      values_(1, stride_),
      length_(1, stride_) {
  for (std::size_t k = 0; k < guide.rungs.size() / guide.cells(); ++k) {
    gaussian_.push_back(std::exp(-0.5 * std::pow(k * Guide::kRung, 2)));
  }
}

void Steerer::look_up(std::size_t table, const double* scores, std::size_t n) {
  simd::ops().look_up_cells(shift_.data(), scores, guide_.shifts.data() + table * guide_.cells(),
                            guide_.first, guide_.per_cell, guide_.cells(), n);
}

void Steerer::advance(Lanes& lanes, const double* scores, double* log_ratios) {
  if (guide_.turning) {
    look_up(0, scores, lanes.size);
    turn(lanes);
  }
  lanes.draw();
  if (!gaussian_.empty()) {
    mix(lanes, scores, log_ratios);
    return lanes.step();
  }
  for (std::size_t k = 0; k < guide_.noises.size(); ++k) {
    if (!guide_.turning) look_up(k, scores, lanes.size);
    const double* means = guide_.turning ? slopes_.data() + k * stride_ : shift_.data();
    simd::ops().shift_normal(lanes.noise(guide_.noises[k]), log_ratios, means, 0, 1, 0, lanes.size);
  }
  lanes.step();
}

// The ratio is that of the whole mixture, a polynomial in exp(kRung x the noise along the shift).
void Steerer::mix(Lanes& lanes, const double* scores, double* log_ratios) {
  const std::size_t count = guide_.noises.size(), size = gaussian_.size();
  for (std::size_t j = 0; j < count && !guide_.turning; ++j) {
    look_up(j, scores, lanes.size);
    std::copy_n(shift_.data(), lanes.size, slopes_.data() + j * stride_);
  }
  for (std::size_t i = 0; i < lanes.size; ++i) {
    double along = 0, length = 0;
    for (std::size_t j = 0; j < count; ++j) {
      const double part = slopes_[j * stride_ + i];
      along += part * lanes.noise(guide_.noises[j])[i];
      length += part * part;
    }
    if (std::abs(length - 1) > 1e-12) continue;  // no direction was found
    const double* chances = &guide_.rungs[size * static_cast<std::size_t>(guide_.place(scores[i]))];
    std::size_t rung = 0;
    for (double spot = uniform(stream_.scalar); rung + 1 < size && (spot -= chances[rung]) > 0;)
      ++rung;
    const double shift = rung * Guide::kRung, growth = std::exp(Guide::kRung * (along + shift));
    for (std::size_t j = 0; j < count; ++j) {
      lanes.noise(guide_.noises[j])[i] += shift * slopes_[j * stride_ + i];
    }
    double ratio = 0;
    for (std::size_t k = size; k-- > 0;) ratio = ratio * growth + chances[k] * gaussian_[k];
    log_ratios[i] -= std::log(ratio);
  }
}

// Central differences of the importance after a step, scaled to the length in shift_.
void Steerer::turn(Lanes& lanes) {
  const std::size_t n = lanes.size;
  lanes.silence();
  std::fill_n(length_.data(), n, 1e-300);
  for (std::size_t k = 0; k < guide_.noises.size(); ++k) {
    double *z = lanes.noise(guide_.noises[k]), *slope = slopes_.data() + k * stride_;
    std::fill_n(z, n, 1.0);
    std::copy_n(lanes.foresee(importance_, values_), n, slope);
    std::fill_n(z, n, -1.0);
    const double* lower = lanes.foresee(importance_, values_);
    std::fill_n(z, n, 0.0);
    for (std::size_t i = 0; i < n; ++i) {
      const double rise = slope[i] - lower[i];
      slope[i] = std::abs(rise) < 1e150 ? rise : 0;  // an importance may be infinite
      length_[i] += slope[i] * slope[i];
    }
  }
  for (std::size_t i = 0; i < n; ++i) shift_[i] /= std::sqrt(length_[i]);
  for (std::size_t k = 0; k < guide_.noises.size(); ++k) {
    for (std::size_t i = 0; i < n; ++i) slopes_[k * stride_ + i] *= shift_[i];
  }
}

}  // namespace rarefit
