// The mirror image of an observable, by which a fall becomes a climb.
#pragma once

#include <utility>

#include "model/block.hpp"

namespace rarefit {

class Negated final : public BlockFunction {
 public:
  // A null function is the first coordinate.
  explicit Negated(Function function) : BlockFunction(1, false), function_(std::move(function)) {}
  std::size_t scratch_rows() const override { return function_ ? function_->scratch_rows() : 0; }

  bool run(const Block& block) const override {
    if (function_) (*function_)(block);  // it explains its own failure
    const double* values = function_ ? block.out : block.x;
    for (std::size_t i = 0; i < block.lanes; ++i) block.out[i] = -values[i];
    return true;
  }

 private:
  Function function_;
};

}  // namespace rarefit
