// Tilted ways to take a step. Each adds its log-likelihood ratio to the path's weight, so a poor
// one costs time and adds no bias.
#pragma once

#include <cstdint>
#include <vector>

#include "model/walker.hpp"
#include "random/alias.hpp"
#include "twist/splines.hpp"

namespace rarefit {

// The chain's own law. A tilt has slices: each serves when at most its `steps_left` are left, and
// the last when more are.
class Proposal {
 public:
  explicit Proposal(std::vector<double> steps_left = {}) : steps_left_(std::move(steps_left)) {}
  virtual ~Proposal() = default;
  virtual void move(Walker& walker, double left) const;

 protected:
  std::size_t slice(double left) const;
  std::vector<double> steps_left_;
};

// Normal noise with a mean and a scale, by slice and coordinate. `lines`, unless empty, adds to
// each mean a function of the state.
class ShiftedNoise final : public Proposal {
 public:
  ShiftedNoise(std::vector<double> steps_left, std::vector<double> means,
               std::vector<double> scales, Splines basis, std::vector<double> lines);
  void move(Walker& walker, double left) const override;

 private:
  std::vector<double> means_, scales_;
  Splines basis_;
  std::vector<double> lines_;
};

// Uniform noise from cells, with masses by slice, nearest knot of one direction, and coordinate.
class CellNoise final : public Proposal {
 public:
  CellNoise(std::vector<double> steps_left, Splines basis, std::vector<double> edges,
            const std::vector<double>& masses);
  void move(Walker& walker, double left) const override;

 private:
  Splines basis_;
  std::vector<double> edges_, log_ratios_;
  std::vector<Alias> tables_;
};

// A finite chain's rows, compressed, with other probabilities in each slice.
class TiltedRows final : public Proposal {
 public:
  TiltedRows(std::vector<double> steps_left, std::vector<std::int64_t> row_starts,
             std::vector<double> columns, const std::vector<double>& plain,
             std::vector<double> log_ratios);
  void move(Walker& walker, double left) const override;

 private:
  std::vector<std::int64_t> row_starts_;
  std::vector<double> columns_, log_ratios_, cumulative_;
};

}  // namespace rarefit
