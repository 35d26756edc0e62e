// Twisted steps for each kind of noise, which depend on the state and the steps left.
#pragma once

#include <cstdint>
#include <vector>

#include "random/alias.hpp"
#include "twist/splines.hpp"
#include "twist/twist.hpp"

namespace rarefit {

// Normal noise with a mean and a scale, by slice and coordinate. `lines`, unless empty, adds to
// each mean a function of the state.
class ShiftedNoise final : public Proposal {
 public:
  ShiftedNoise(std::vector<double> steps_left, std::vector<double> means,
               std::vector<double> scales, Splines basis, std::vector<double> lines);
  void move(Particles& particles, const Progress& progress) const override;

 private:
  Slices slices_;
  std::vector<double> means_, scales_;
  Splines basis_;
  std::vector<double> lines_;
};

// Uniform noise from cells, with masses by slice, nearest knot of one direction, and coordinate.
class CellNoise final : public Proposal {
 public:
  CellNoise(std::vector<double> steps_left, Splines basis, std::vector<double> edges,
            const std::vector<double>& masses);
  void move(Particles& particles, const Progress& progress) const override;

 private:
  Slices slices_;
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
  void move(Particles& particles, const Progress& progress) const override;

 private:
  Slices slices_;
  std::vector<std::int64_t> row_starts_;
  std::vector<double> columns_, log_ratios_, cumulative_;
};

}  // namespace rarefit
