// Steps that are made from a model's own: with a clock, with restarts, or with a running sum.
//
// Further coordinates follow the model's, where its functions never look.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "model/block.hpp"

namespace rarefit {

// The last coordinate is the time. It is kept a multiple of the tick, if the period is one.
class ClockedStep final : public BlockFunction {
 public:
  ClockedStep(Function step, double tick, double period, bool on_grid)
      : BlockFunction(step->rows() + 1, true),
        step_(std::move(step)),
        tick_(tick),
        period_(period),
        on_grid_(on_grid) {}
  std::size_t scratch_rows() const override { return step_->scratch_rows(); }

  bool run(const Block& block) const override {
    constexpr double kRounder = 0x1.8p52;
    const double* before = block.x + step_->rows() * block.stride;
    double* after = block.out + step_->rows() * block.stride;
    const double tick = tick_, period = period_, rate = 1 / tick, last = period - tick / 2;
    if (on_grid_) {
      for (std::size_t i = 0; i < block.lanes; ++i) {
        const double time = (before[i] * rate + 1 + kRounder - kRounder) * tick;
        after[i] = time < last ? time : 0;
      }
    } else {
      for (std::size_t i = 0; i < block.lanes; ++i) {
        after[i] = before[i] + tick - (before[i] + tick < period ? 0 : period);
      }
    }
    return step_->run(block);
  }

 private:
  void explain(const Block& block, std::size_t) const override { (*step_)(block); }

  Function step_;
  double tick_, period_;
  bool on_grid_;
};

// From the target it steps as from the start. Its share of time in the target is then one over the
// mean number of steps from the start to there.
class RestartedStep final : public BlockFunction {
 public:
  // A null observable is the first coordinate.
  RestartedStep(Function step, Function observable, double target, std::vector<double> start)
      : BlockFunction(step->rows(), true),
        step_(std::move(step)),
        observable_(std::move(observable)),
        target_(target),
        start_(std::move(start)) {}
  std::size_t scratch_rows() const override { return step_->scratch_rows() + rows(); }
  bool run(const Block& block) const override { return step_->run(restarted(block)); }

 private:
  void explain(const Block& block, std::size_t) const override { (*step_)(restarted(block)); }

  Block restarted(Block block) const {
    const std::size_t stride = block.stride, lanes = block.lanes;
    if (observable_) (*observable_)(block.of_states(block.x, block.out));
    const double* values = observable_ ? block.out : block.x;
    if (std::none_of(values, values + lanes, [&](double v) { return v >= target_; })) return block;
    double* x = block.scratch + step_->scratch_rows() * stride;
    for (std::size_t j = 0; j < rows(); ++j) {
      for (std::size_t i = 0; i < lanes; ++i) {
        x[j * stride + i] = values[i] >= target_ ? start_[j] : block.x[j * stride + i];
      }
    }
    block.x = x;
    return block;
  }

  Function step_, observable_;
  double target_;
  std::vector<double> start_;
};

// Two more coordinates: the sum of the terms of the states landed on, and their number.
class SummedStep final : public BlockFunction {
 public:
  // A null term is the first coordinate.
  SummedStep(Function step, Function term)
      : BlockFunction(step->rows() + 2, true), step_(std::move(step)), term_(std::move(term)) {}
  std::size_t scratch_rows() const override { return step_->scratch_rows(); }

  bool run(const Block& block) const override {
    (*step_)(block);
    const std::size_t sum = step_->rows() * block.stride, count = sum + block.stride;
    if (term_) (*term_)(block.of_states(block.out, block.out + sum, step_->rows()));
    const double* terms = term_ ? block.out + sum : block.out;
    for (std::size_t i = 0; i < block.lanes; ++i) {
      block.out[sum + i] = block.x[sum + i] + terms[i];
      block.out[count + i] = block.x[count + i] + 1;
    }
    return true;
  }

 private:
  Function step_, term_;
};

// Of a SummedStep's state: the sum; or with `steps`, whether it ends outside an interval.
class SumReading final : public BlockFunction {
 public:
  SumReading(double steps, double low, double high)
      : BlockFunction(1, false), steps_(steps), low_(low), high_(high) {}

  bool run(const Block& block) const override {
    const double *sums = block.x + (block.dim - 2) * block.stride, *counts = sums + block.stride;
    for (std::size_t i = 0; i < block.lanes; ++i) {
      const bool outside = (sums[i] < low_) | (sums[i] > high_);
      block.out[i] = steps_ > 0 ? (counts[i] >= steps_) & outside : sums[i];
    }
    return true;
  }

 private:
  double steps_, low_, high_;
};

// A term that is 1 where the predicate holds, or without one in an interval of the first
// coordinate.
class InsideTerm final : public BlockFunction {
 public:
  InsideTerm(Function predicate, double low, double high)
      : BlockFunction(1, false), predicate_(std::move(predicate)), low_(low), high_(high) {}

  bool run(const Block& block) const override {
    if (predicate_) (*predicate_)(block);
    for (std::size_t i = 0; i < block.lanes; ++i) {
      block.out[i] = predicate_ ? block.out[i] != 0 : low_ < block.x[i] && block.x[i] < high_;
    }
    return true;
  }

 private:
  Function predicate_;
  double low_, high_;
};

// Of a SummedStep's state: how many of those terms were 0.
class MissesReading final : public BlockFunction {
 public:
  MissesReading() : BlockFunction(1, false) {}

  bool run(const Block& block) const override {
    const double *sums = block.x + (block.dim - 2) * block.stride, *counts = sums + block.stride;
    for (std::size_t i = 0; i < block.lanes; ++i) block.out[i] = counts[i] - sums[i];
    return true;
  }
};

}  // namespace rarefit
