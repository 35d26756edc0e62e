// The logarithm of P(Z > z), for a standard normal Z.
#pragma once

#include <cmath>

namespace rarefit {

inline double log_normal_tail(double z) {
  if (z < 30) return std::log(0.5 * std::erfc(z / std::sqrt(2.0)));
  const double u = 1 / (z * z);  // Mills's ratio, as erfc underflows
  return -0.5 * z * z - std::log(z * 2.5066282746310002) +
         std::log1p(u * (-1 + u * (3 + u * (-15 + u * (105 + u * (-945 + u * 10395))))));
}

}  // namespace rarefit
