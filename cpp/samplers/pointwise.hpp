// A block function, called for one state at a time.
#pragma once

#include <utility>
#include <vector>

#include "model/block.hpp"

namespace rarefit {

class Pointwise {
 public:
  // `stride` is the one that the function was built for.
  Pointwise(Function function, std::size_t dim, std::size_t stride)
      : function_(std::move(function)),
        dim_(dim),
        stride_(stride),
        x_(dim * stride),
        z_(stride),
        out_(function_->rows() * stride) {}

  std::size_t rows() const { return function_->rows(); }
  double operator[](std::size_t row) const { return out_[row * stride_]; }

  // Returns the first row. `second` is a further argument, for a function that takes one.
  double operator()(const double* x, const Token& token, const double* second = nullptr) {
    for (std::size_t j = 0; j < dim_; ++j) x_[j * stride_] = x[j];
    if (second) z_[0] = *second;
    (*function_)({1, stride_, dim_, second ? 1u : 0u, x_.data(), second ? z_.data() : nullptr,
                  nullptr, out_.data(), nullptr, &token});
    return out_[0];
  }

 private:
  Function function_;
  std::size_t dim_, stride_;
  std::vector<double> x_, z_, out_;
};

}  // namespace rarefit
