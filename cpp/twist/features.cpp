#include "twist/features.hpp"

#include <algorithm>
#include <cmath>

#include "simd/ops.hpp"

namespace rarefit {

bool Features::fits(std::size_t dim) const {
  const auto scaled = [](const Feature& feature) { return feature.warp == kScale; };
  return sums.rows == size() && sums.columns == dim + kExtraReadings &&
         (scale.size() >= 2 || std::none_of(features.begin(), features.end(), scaled));
}

void Features::evaluate(const double* const* readings, std::size_t n, const std::uint32_t* lanes,
                        std::size_t count, double* scratch, float* out, std::size_t step) const {
  double* spare = scratch + simd::padded(n);
  for (std::size_t row = 0; row < size(); ++row, ++out) {
    const Feature feature = features[row];
    const double* sum = spare;
    double factor = 1;
    if (sums.size(row) == 1) {
      sum = readings[sums.terms(row)->column], factor = sums.terms(row)->coefficient;
    } else {  // all lanes at once are quicker than a few one by one
      std::fill_n(spare, simd::padded(n), 0.0);
      sums.add(row, readings, spare, n);
    }
    for (std::size_t i = 0; i < count; ++i) scratch[i] = factor * sum[lanes[i]];
    if (feature.warp == kSignedLog) {
      for (std::size_t i = 0; i < count; ++i) spare[i] = std::min(std::abs(scratch[i]), 1e300);
      simd::ops().log_affine(spare, spare, 1, 1, 1, count);
      for (std::size_t i = 0; i < count; ++i) scratch[i] = std::copysign(spare[i], scratch[i]);
    }
    for (std::size_t i = 0; feature.warp == kScale && i < count; ++i) {
      const double last = static_cast<double>(scale.size() - 1);
      const double place = std::min(last, std::max(0.0, scratch[i] - scale_from));
      const auto k = static_cast<std::size_t>(std::min(place, last - 1));
      scratch[i] = scale[k] + (place - static_cast<double>(k)) * (scale[k + 1] - scale[k]);
    }
    for (std::size_t i = 0; i < count; ++i) {
      const double held = std::min(feature.high, std::max(feature.low, scratch[i]));  // never NaN
      out[i * step] = static_cast<float>((held - feature.centre) * feature.scale);
    }
  }
}

}  // namespace rarefit
