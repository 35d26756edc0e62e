// Laws of one step under a list of exponential tilts, with their untilted tails.
//
// Each has log_above(y) and log_below(y), the strict tails of one step. Those in closed form draw
// the total of several steps at once: fill() makes noise that serves any tilt, and total() tilts
// it.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "random/alias.hpp"
#include "random/normal_tail.hpp"
#include "random/stream.hpp"

namespace rarefit {

struct Total {
  double sum;
  double exponents[2];  // what a tilt may multiply: the cells' means, or their calm values
};

class NormalLaw {
 public:
  NormalLaw(double mean, double sd, std::vector<double> thetas)
      : mean_(mean), sd_(sd), thetas_(std::move(thetas)) {}
  std::size_t n_tilts() const { return thetas_.size(); }

  void fill(double count, Stream& stream, double* noise, std::size_t n) const {
    stream.fill_normal(noise, n);
    const double spread = std::sqrt(count) * sd_;
    for (std::size_t i = 0; i < n; ++i) noise[i] *= spread;
  }
  double total(std::size_t tilt, double count, double noise) const {
    return count * (mean_ + thetas_[tilt] * sd_ * sd_) + noise;
  }
  double log_above(double y) const { return log_normal_tail((y - mean_) / sd_); }
  double log_below(double y) const { return log_above(2 * mean_ - y); }

 private:
  double mean_, sd_;
  std::vector<double> thetas_;
};

class GammaLaw {
 public:
  GammaLaw(double shape, double loc, double scale, const std::vector<double>& thetas);
  std::size_t n_tilts() const { return scales_.size(); }

  void fill(double count, Stream& stream, double* noise, std::size_t n) const;
  double total(std::size_t tilt, double count, double noise) const {
    return count * loc_ + scales_[tilt] * noise;
  }
  double log_above(double y) const { return log_tail((y - loc_) / scale_, true); }
  double log_below(double y) const { return log_tail((y - loc_) / scale_, false); }

 private:
  double log_tail(double x, bool upper) const;

  double shape_, loc_, scale_, log_gamma_;
  std::vector<double> scales_;
};

// P(Y > y), linear between knots. It may drop at a knot, where Y has an atom.
struct Tail {
  std::vector<double> knots, log_above, log_from;  // P(Y > knot) and P(Y >= knot)
  double operator()(double y) const;
};

// Any law, as a mixture of uniform laws, one for each cell. A tilt reweighs the cells by their
// means and leaves each cell's own law alone, so the likelihood ratio is exact. A calm tilt uses
// values in which rare large cells are replaced, so that it can push the ordinary ones.
class CellLaw {
 public:
  struct Cell {
    double mean, width;
  };

  CellLaw(std::vector<Cell> cells, const std::vector<double>& log_masses,
          std::vector<double> calm_values, const std::vector<double>& thetas,
          const std::vector<double>& calm, Tail above, Tail negated);
  std::size_t n_tilts() const { return tilts_.size(); }

  struct Point {
    std::uint32_t cell;
    double place;  // in the cell, from 0 to 1
    Total total;
  };
  Point draw_one(std::size_t tilt, Generator& generator) const {
    const std::uint32_t index = tilts_[tilt](generator);
    const double place = uniform(generator);
    const Cell& cell = cells_[index];
    return {
        index, place, {cell.mean + (place - 0.5) * cell.width, {cell.mean, calm_values_[index]}}};
  }
  double log_above(double y) const { return above_(y); }
  double log_below(double y) const { return negated_(-y); }

 private:
  std::vector<Cell> cells_;
  std::vector<double> calm_values_;
  std::vector<Alias> tilts_;
  Tail above_, negated_;
};

}  // namespace rarefit
