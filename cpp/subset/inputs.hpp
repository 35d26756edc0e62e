// A random vector as a function of independent standard normal scores.
#pragma once

#include <cstdint>
#include <vector>

#include "model/particles.hpp"

namespace rarefit::subset {

// A function in pieces, constant beyond its first and last knots.
class Spline {
 public:
  // A cubic in the distance from the piece's first knot; with a sign of 1 or -1, that sign times
  // the cubic's exponential.
  struct Piece {
    double c0, c1, c2, c3, sign;
  };

  // With `rounded`, the values are rounded to whole numbers.
  Spline(std::vector<double> knots, std::vector<Piece> pieces, bool rounded);
  void operator()(double* values, std::size_t n) const;  // in place

 private:
  std::vector<double> knots_;
  std::vector<Piece> pieces_;
  std::vector<std::uint32_t> guide_;  // the piece at each edge of a regular grid
  bool rounded_, two_values_, in_logs_;
};

// loc + scale x (the spline of that number at the score). Without one it is loc + scale x score,
// or with a `shape` loc + scale x exp(shape x score).
struct Marginal {
  double spline, shape, loc, scale;  // a spline below 0 is none
};

// The inputs' scores are a sparse matrix times the independent ones; an empty one is the identity.
// For Student's copula they are then divided by spline `divisor` of the last independent score,
// and made normal again by spline `divisor` + 1.
struct Copula {
  std::size_t dim;  // of the independent scores
  std::vector<std::uint64_t> starts;
  std::vector<simd::Term> terms;
  std::int64_t divisor;  // below 0 for a Gaussian copula
};

class Inputs {
 public:
  Inputs(std::vector<Spline> splines, std::vector<Marginal> marginals, Copula copula);
  std::size_t dim() const { return copula_.dim; }
  std::size_t size() const { return marginals_.size(); }

  // Each fills size() rows from dim() rows, and uses one more row of `out` as scratch.
  void to_scores(const double* u, std::size_t lanes, std::size_t stride, double* out) const;
  void to_values(const double* u, std::size_t lanes, std::size_t stride, double* out) const;

 private:
  std::vector<Spline> splines_;
  std::vector<Marginal> marginals_;
  Copula copula_;
};

}  // namespace rarefit::subset
