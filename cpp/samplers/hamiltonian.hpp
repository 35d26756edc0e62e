// Hamiltonian Monte Carlo for a logistic posterior, at z = centre + metric y.
//
// The flow of a standard normal law in y is followed exactly, and kicked by the rest of the force
// (Shahbaba, Lan, Johnson and Neal). That force comes from a small weighted sample of the rows. The
// Metropolis test corrects for both: it sums the heavy rows, and has a factor for each light one,
// of which only a few are ever read (Cornish, Vanetti, Bouchard-Cote, Deligiannidis and Doucet).
#pragma once

#include <vector>

#include "samplers/remainder.hpp"

namespace rarefit {

class Hamiltonian {
 public:
  struct Tuning {
    std::vector<double> centre, metric;
    double steps;   // in the longest trajectory
    double length;  // as a share of that which suits a normal law
  };
  Hamiltonian(Remainder remainder, simd::RowGroups force, Tuning tuning, std::vector<double> y,
              const Key& key, std::uint64_t index);

  // Of the trajectories: their number, and the sum of their chances in the test of the energy.
  double trajectories = 0, acceptance = 0;
  std::size_t dim() const { return now_.y.size(); }

  // Writes z `count` times, after `gap` trajectories each time.
  void advance(std::size_t count, std::size_t gap, const Token& token, double* out);

 private:
  struct Point {
    std::vector<double> y, z;
    double heavy, all;  // the remainder's values; NaN until they are needed
  };
  void place(Point& point) const;
  void follow(double time, double steps, const Token& token);
  void transition(const Token& token);
  bool light_rows_accept(double from, double to, const Token& token);

  Remainder remainder_;
  RowSums all_, heavy_, force_;
  RowDrawer drawer_;
  Tuning tuning_;
  Point now_, next_;
  std::vector<double> momentum_, gradient_, transposed_;
  Generator generator_;
};

}  // namespace rarefit
