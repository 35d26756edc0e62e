#include "twist/features.hpp"

#include <algorithm>
#include <cmath>

#include "simd/ops.hpp"

namespace rarefit {

bool Features::fits(std::size_t dim) const {
  double listed = 0;
  for (const Feature& feature : features) {
    if (feature.warp == kScale && scale.size() < 2) return false;
    listed += feature.terms;
  }
  const auto exists = [&](const Term& term) {
    return term.reading >= 0 && term.reading < static_cast<double>(dim + kExtraReadings);
  };
  return listed == static_cast<double>(terms.size()) &&
         std::all_of(terms.begin(), terms.end(), exists);
}

void Features::evaluate(const double* const* readings, const std::uint32_t* lanes,
                        std::size_t count, double* scratch, float* out, std::size_t step) const {
  const Term* term = terms.data();
  for (const Feature& feature : features) {
    std::fill_n(scratch, count, 0.0);
    for (const Term* end = term + static_cast<std::size_t>(feature.terms); term != end; ++term) {
      const double *row = readings[static_cast<std::size_t>(term->reading)], a = term->coefficient;
      for (std::size_t i = 0; i < count; ++i) scratch[i] += a * row[lanes[i]];
    }
    if (feature.warp == kSignedLog) {
      double* sizes = scratch + simd::padded(count);
      for (std::size_t i = 0; i < count; ++i) sizes[i] = std::min(std::abs(scratch[i]), 1e300);
      simd::ops().log_affine(sizes, sizes, 1, 1, 1, count);
      for (std::size_t i = 0; i < count; ++i) scratch[i] = std::copysign(sizes[i], scratch[i]);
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
    ++out;
  }
}

}  // namespace rarefit
