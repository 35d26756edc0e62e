// The few numbers about a path that its learned committor is a function of.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "twist/sparse.hpp"

namespace rarefit {

// Each is a sum of some readings, warped, held between two bounds, and scaled to lie near 0. The
// readings are the state's coordinates, and then its observable, importance and steps left.
struct Features {
  static constexpr std::size_t kExtraReadings = 3;
  // The second is log(1 + |x|), with the sign of x. The third runs straight between the values of
  // `scale` at x = 0, 1, 2 and so on.
  enum Warp { kNone, kSignedLog, kScale };
  struct Feature {
    double warp, low, high, centre, scale;
  };

  Sparse sums;
  std::vector<Feature> features;
  double scale_from;  // that is, from this x
  std::vector<double> scale;

  std::size_t size() const { return features.size(); }
  bool fits(std::size_t dim) const;

  // For some of the first n lanes of the rows of readings; `out` has a row of `step` for each of
  // those. `scratch` holds twice padded(n) numbers.
  void evaluate(const double* const* readings, std::size_t n, const std::uint32_t* lanes,
                std::size_t count, double* scratch, float* out, std::size_t step) const;
};

}  // namespace rarefit
