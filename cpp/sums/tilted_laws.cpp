#include "sums/tilted_laws.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "model/block.hpp"
#include "simd/log_sum.hpp"

namespace rarefit {

GammaLaw::GammaLaw(double shape, double loc, double scale, const std::vector<double>& thetas)
    : shape_(shape), loc_(loc), scale_(scale), log_gamma_(std::lgamma(shape)) {
  for (const double theta : thetas) scales_.push_back(scale / (1 - theta * scale));
}

void GammaLaw::fill(double count, Stream& stream, double* noise, std::size_t n) const {
  const double shape = count * shape_;
  if (shape <= simd::kMaxErlang && shape == std::floor(shape)) {
    return stream.fill_erlang(static_cast<int>(shape), noise, n);
  }
  // Marsaglia and Tsang's method, from a shape of one more where the shape is below 1.
  const double d = shape + (shape < 1) - 1.0 / 3, c = 1 / std::sqrt(9 * d);
  Generator& generator = stream.scalar;
  stream.fill_normal(noise, n);
  for (std::size_t i = 0; i < n; ++i) {
    for (double z = noise[i];; z = ziggurat().draw(generator)) {
      const double root = 1 + c * z, v = root * root * root, square = z * z;
      if (v <= 0) continue;
      const double u = uniform(generator);
      if (u < 1 - 0.0331 * square * square ||
          std::log(u) < 0.5 * square + d * (1 - v + std::log(v))) {
        noise[i] = shape < 1 ? d * v * std::pow(1 - uniform(generator), 1 / shape) : d * v;
        break;
      }
    }
  }
}

// The incomplete gamma function in log space, where SciPy's would underflow: the lower tail by its
// series below the mean, and the upper by Legendre's continued fraction above.
double GammaLaw::log_tail(double x, bool upper) const {
  if (x <= 0) return upper ? 0 : -kInf;
  const bool small = x < shape_ + 1;
  if (shape_ == 1 || x == kInf) return upper ? -x : std::log(-std::expm1(-x));
  double factor = 1 / shape_;
  if (small) {
    for (double term = factor, k = shape_ + 1; term > 1e-16 * factor; ++k) factor += term *= x / k;
  } else {
    double b = x + 1 - shape_, c = 1e300, d = 1 / b, change = 0;
    factor = d;
    for (double k = 1; std::abs(change - 1) > 1e-14; ++k) {
      const double a = k * (shape_ - k);
      b += 2;
      d = 1 / (b + a * d);
      c = b + a / c;
      factor *= change = c * d;
    }
  }
  const double log_near = std::min(0.0, shape_ * std::log(x) - x - log_gamma_ + std::log(factor));
  return small != upper ? log_near : std::log(-std::expm1(log_near));
}

double Tail::operator()(double y) const {
  if (knots.empty() || y >= knots.back()) return -kInf;
  if (y < knots.front()) return 0;
  const std::size_t next = std::upper_bound(knots.begin(), knots.end(), y) - knots.begin();
  const double left = (knots[next] - y) / (knots[next] - knots[next - 1]);
  return log_above[next - 1] +
         std::log(left + (1 - left) * std::exp(log_from[next] - log_above[next - 1]));
}

CellLaw::CellLaw(std::vector<Cell> cells, const std::vector<double>& log_masses,
                 std::vector<double> calm_values, const std::vector<double>& thetas,
                 const std::vector<double>& calm, Tail above, Tail negated)
    : cells_(std::move(cells)),
      calm_values_(std::move(calm_values)),
      above_(std::move(above)),
      negated_(std::move(negated)) {
  std::vector<double> tilted(cells_.size());
  for (std::size_t k = 0; k < thetas.size(); ++k) {
    for (std::size_t j = 0; j < cells_.size(); ++j) {
      tilted[j] = log_masses[j] + thetas[k] * (calm[k] != 0 ? calm_values_[j] : cells_[j].mean);
    }
    tilts_.emplace_back(tilted.data(), tilted.size());
  }
}

}  // namespace rarefit
