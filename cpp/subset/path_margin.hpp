// A path within a horizon, as one function of all its noise.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "model/first_passage.hpp"

namespace rarefit::subset {

// The most by which the observable passes the target before the path ends: at least 0 for a hit.
// Its input is the noise of each step in turn.
class PathMargin final : public BlockFunction {
 public:
  PathMargin(FirstPassage problem, std::vector<double> start)
      : BlockFunction(1, false), problem_(std::move(problem)), start_(std::move(start)) {}

  std::size_t scratch_rows() const override {
    return 2 * start_.size() + 3 + problem_.chain.step->scratch_rows();
  }

  bool run(const Block& block) const override {
    const std::size_t dim = start_.size(), stride = block.stride, lanes = block.lanes;
    const std::size_t noise_dim = problem_.chain.noise_dim;
    double *x = block.scratch, *next = x + dim * stride, *observed = next + dim * stride;
    double *stopper = observed + stride, *ended = stopper + stride;
    for (std::size_t j = 0; j < dim; ++j) std::fill_n(x + j * stride, lanes, start_[j]);
    std::fill_n(ended, lanes, 0.0);
    std::fill_n(block.out, lanes, -simd::kHuge);
    const auto read = [&](const Function& function, double* out, const double* otherwise) {
      if (!function) return otherwise;
      (*function)(block.of_states(x, out, dim));
      return static_cast<const double*>(out);
    };
    for (std::size_t row = 0; row < block.dim; row += noise_dim) {
      (*problem_.chain.step)({lanes, stride, dim, noise_dim, x, block.x + row * stride, nullptr,
                              next, ended + stride, block.token});
      std::swap(x, next);
      const double* values = read(problem_.observable, observed, x);
      const double* stops = problem_.stops() ? read(problem_.stopper, stopper, values) : nullptr;
      for (std::size_t i = 0; i < lanes; ++i) {
        if (stops && (problem_.predicate ? stops[i] != 0 : stops[i] <= problem_.stop)) ended[i] = 1;
        if (ended[i] == 0) block.out[i] = std::max(block.out[i], values[i] - problem_.target);
        if (block.out[i] >= 0) ended[i] = 1;
        // The model need not hold beyond a path's end.
        for (std::size_t j = 0; ended[i] != 0 && j < dim; ++j) x[j * stride + i] = start_[j];
      }
    }
    return true;
  }

 private:
  FirstPassage problem_;
  std::vector<double> start_;
};

}  // namespace rarefit::subset
