#include "samplers/exact_diffusion.hpp"

#include <algorithm>
#include <cstdio>

#include "model/functions.hpp"

namespace rarefit {

// A drift that exists on the whole line and has alpha' <= 2 hi - alpha^2 cannot exceed sqrt(2 hi).
ExactDiffusion::ExactDiffusion(Function drift, Function derivative, std::size_t stride, double lo,
                               double hi, Stream& stream, const Token& token)
    : drift_(std::move(drift), 1, stride),
      derivative_(std::move(derivative), 1, stride),
      lo_(lo),
      hi_(hi),
      most_drift_(std::sqrt(2 * hi)),
      generator_(stream.scalar),
      token_(token) {}

void ExactDiffusion::violated(const char* what, double value, double x) const {
  char text[320];
  std::snprintf(text, sizeof text,
                "bounds=(%g, %g) are violated: %s is %.9g at x = %.6g. They must hold for"
                " (drift^2 + derivative) / 2 on the whole line; widen them.",
                lo_, hi_, what, value, x);
  throw ModelFault(text);
}

// The density is exp(A(y) - (y - x)^2 / (2 span)), for A' = alpha. The proposal has the greatest
// drift, either way; the integral in the chance to accept is met by thinning, so A is never needed.
double ExactDiffusion::endpoint(double x, double span) {
  const double c = most_drift_;
  for (;;) {
    token_.check();
    const double distance = c * span + std::sqrt(span) * ziggurat().draw(generator_);
    if (distance < 0) continue;
    const double sign = uniform(generator_) < 0.5 ? 1 : -1;
    double along = 0;
    while ((along += exponential() / (2 * c)) < distance) {
      const double at = x + sign * along, drift = drift_(&at, token_);
      if (std::abs(drift) > c * (1 + 1e-9)) violated("the drift", drift, at);
      if (2 * c * uniform(generator_) < c - sign * drift) break;
    }
    if (!(along < distance)) return x + sign * distance;
  }
}

bool ExactDiffusion::survives(double x, double y, double from, double to,
                              std::vector<double>* skeleton) {
  const double slack = 1e-9 * (std::abs(lo_) + std::abs(hi_));
  const auto phi = [&](double at) {
    const double drift = drift_(&at, token_),
                 value = (drift * drift + derivative_(&at, token_)) / 2;
    if (value < lo_ - slack || value > hi_ + slack) violated("that rate", value, at);
    return value;
  };
  phi(y);  // bounds that nearly agree would otherwise never be checked
  for (double time = from, next; (next = time + exponential() / (hi_ - lo_)) < to; time = next) {
    const double share = (next - time) / (to - time);
    x += share * (y - x) + std::sqrt(share * (to - next)) * ziggurat().draw(generator_);
    if (lo_ + (hi_ - lo_) * uniform(generator_) < phi(x)) return false;
    if (skeleton) skeleton->insert(skeleton->end(), {next, x});
  }
  return true;
}

double ExactDiffusion::advance(double x, double from, double to, std::vector<double>* skeleton) {
  if (to == from) return x;
  const double pieces = std::max(1.0, std::ceil((to - from) * std::max(hi_ - lo_, 2 * hi_)));
  for (double k = 1, time = from; k <= pieces; ++k) {
    const double next = k == pieces ? to : from + (to - from) * (k / pieces);
    const std::size_t kept = skeleton ? skeleton->size() : 0;
    double y;
    do {
      if (skeleton) skeleton->resize(kept);
      y = endpoint(x, next - time);
    } while (!survives(x, y, time, next, skeleton));
    if (skeleton) skeleton->insert(skeleton->end(), {next, y});
    x = y;
    time = next;
  }
  return x;
}

}  // namespace rarefit
