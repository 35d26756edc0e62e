#include "random/ziggurat.hpp"

#include <algorithm>
#include <cmath>

namespace rarefit {
namespace {

constexpr double kHalfArea = 1.2533141373155002512;  // sqrt(pi / 2)

double density(double x) { return std::exp(-0.5 * x * x); }
double area_beyond(double x) { return kHalfArea * std::erfc(x / std::sqrt(2.0)); }

// The point in [lo, hi] where `holds` turns from true to false.
template <class Predicate>
double bisect(double lo, double hi, Predicate holds) {
  for (double mid = 0.5 * (lo + hi); lo < mid && mid < hi; mid = 0.5 * (lo + hi)) {
    (holds(mid) ? lo : hi) = mid;
  }
  return lo;
}

// The widest rectangle of one slot's area that stands on `base`, or 0 if none fits.
double next_width(double base, double limit) {
  const auto fits = [&](double x) {
    return x * (density(x) - base) >= kHalfArea / Ziggurat::kSlots;
  };
  const double roomiest =
      bisect(0, limit, [&](double x) { return (1 - x * x) * density(x) > base; });
  return fits(roomiest) ? bisect(roomiest, limit, fits) : 0.0;
}

}  // namespace

Ziggurat::Ziggurat() {
  width[0] = next_width(0, 10);
  height[0] = density(width[0]);
  cumulative[0] = area_beyond(width[0]);
  for (std::size_t i = 1; i < kSlots; ++i) {
    const double outer = width[i - 1], base = height[i - 1];
    width[i] = outer > 0 ? next_width(base, outer) : 0.0;
    height[i] = density(width[i]);
    const double sliver = area_beyond(width[i]) - area_beyond(outer) - base * (outer - width[i]);
    cumulative[i] = cumulative[i - 1] + sliver;
  }
  const double total = cumulative[kSlots - 1];
  for (double& share : cumulative) share /= total;
  for (std::size_t slice = 0; slice < kSlots; ++slice) {
    const double start = static_cast<double>(slice) / kSlots;
    guide[slice] = std::upper_bound(cumulative, cumulative + kSlots, start) - cumulative;
  }
}

double Ziggurat::tail(Generator& generator) const {
  for (;;) {  // Marsaglia's method
    const double excess = -std::log(1 - uniform(generator)) / width[0];
    if (-2 * std::log(1 - uniform(generator)) > excess * excess) return width[0] + excess;
  }
}

double Ziggurat::remainder(Generator& generator) const {
  const double sign = static_cast<double>(generator.next() >> 63) * 2 - 1;
  const double share = uniform(generator);
  std::size_t piece = guide[static_cast<int>(share * kSlots)];
  while (cumulative[piece] <= share) ++piece;
  if (piece == 0) return sign * tail(generator);
  for (;;) {
    const double x = width[piece] + uniform(generator) * (width[piece - 1] - width[piece]);
    const double y = height[piece - 1] + uniform(generator) * (height[piece] - height[piece - 1]);
    if (y < density(x)) return sign * x;
  }
}

const Ziggurat& ziggurat() {
  static const Ziggurat table;
  return table;
}

}  // namespace rarefit
