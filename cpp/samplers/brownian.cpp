#include "samplers/brownian.hpp"

#include <algorithm>
#include <cmath>

#include "samplers/dot.hpp"

namespace rarefit {
namespace {

// A Brownian bridge from 0 to y leaves +-w in the time h with a chance of at most 1 over this.
// `rate` is 2 w / h.
double odds_of_staying(double y, double w, double rate) {
  const double depth = std::max(rate * (w - std::abs(y)), 0.0);
  const double root = (1 + depth / 8) * (1 + depth / 8);
  return (root * root) * (root * root) / 2;  // under exp(depth) / 2
}

// Whether it stays, for a uniform draw u: the method of images.
bool stays(double y, double w, double rate, double u) {
  if (u * odds_of_staying(y, w, rate) > 1) return true;
  if (!(std::abs(y) < w)) return false;
  double leaves = 0;
  for (double n = 1, sign = 1; n * rate * (n * w - std::abs(y)) < 40; ++n, sign = -sign) {
    leaves += sign * (std::exp(-n * rate * (n * w - y)) + std::exp(-n * rate * (n * w + y)));
  }
  return u >= leaves;
}

// The time of leaving +-w, given that it is at most h. The proposal is that of reaching one side.
double exit_time(double w, double h, Generator& generator) {
  const double least = w * w / h;
  for (;;) {
    const double squared = least + 2 * exponential(generator);  // Marsaglia's normal tail
    const double u = uniform(generator);
    if (u * u * squared > least) continue;
    double chance = 1;
    for (double n = 1, sign = -1, term = 1; term > 1e-17; ++n, sign = -sign) {
      chance += sign * (term = (2 * n + 1) * std::exp(-2 * n * (n + 1) * squared));
    }
    if (uniform(generator) < chance) return w * w / squared;
  }
}

}  // namespace

double Brownian::confine(double* moves, std::size_t dim, double w, double span, double u) {
  double time = span, rate = 2 * w / span;
  std::size_t first = dim;
  // u is uniform from `low` to 1. A coordinate is tested only if u is in its own stretch of that.
  double low = 0;
  for (std::size_t j = 0; j < dim; ++j) {
    const double next = low + (1 - low) / odds_of_staying(moves[j], w, rate);
    if (u >= next) {
      low = next;
      continue;
    }
    if (!stays(moves[j], w, rate, (u - low) / (1 - low))) {
      const double exit = exit_time(w, span, generator());
      if (exit < time) time = exit, first = j;
    }
    u = uniform(generator()), low = 0;
  }
  if (first == dim) return span;
  // All that is known of the others is that they had not left by then.
  const double sd = std::sqrt(time);
  rate = 2 * w / time;
  for (std::size_t j = 0; j < dim; ++j) {
    if (j == first) continue;
    do {
      moves[j] = sd * ziggurat().draw(generator());
    } while (!stays(moves[j], w, rate, uniform(generator())));
  }
  moves[first] = uniform(generator()) < 0.5 ? w : -w;
  return time;
}

double Brownian::move(double* z, std::size_t dim, double w, bool radial, double span) {
  double *moves = normals(dim), widest = 0;
  for (std::size_t j = 0; j < dim; ++j) widest = std::max(widest, std::abs(moves[j]));
  const double sd = std::sqrt(span), u = uniform(generator());
  for (std::size_t j = 0; j < dim; ++j) moves[j] *= sd;
  // Mostly u is beyond all the coordinates' stretches.
  if (!(u * odds_of_staying(sd * widest, w, 2 * w / span) > static_cast<double>(dim))) {
    span = confine(moves, dim, w, span, u);
  }
  double kept = 1, turned = 0;
  if (const double squared = radial ? dot(z, z, dim) : 0; squared > 0) {
    // Householder's reflection lays the first axis along z.
    const double length = std::copysign(std::sqrt(squared), z[0]);
    const double share = (dot(z, moves, dim) + length * moves[0]) * (1 / (squared + length * z[0]));
    kept -= share, turned = share * length;
  }
  // A store to the first entry alone would stall the wide loads that follow.
  static constexpr double kFirstAxis[256] = {1};
  for (std::size_t j = 0; j < dim; ++j) z[j] = kept * z[j] + (moves[j] - turned * kFirstAxis[j]);
  return span;
}

}  // namespace rarefit
