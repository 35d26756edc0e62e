// What a logistic posterior has beyond its Laplace approximation.
//
// The coefficients are mode + A z, where A A' is the inverse of the negative Hessian at the mode.
// Write a = A' x, eta = x . mode and u = a . z for a row x, and s for the sigmoid. Minus the log of
// the posterior is then |z|^2 / 2 plus, for each row, its count times
//
//   log(1 + exp(eta + u)) - s(eta) u - s'(eta) u^2 / 2,
//
// up to a constant. That is of the third order in u. A few heavy rows are summed, and the light
// ones are drawn at random, each as often as its term may be large.
#pragma once

#include <cstdint>
#include <vector>

#include "model/block.hpp"
#include "samplers/dot.hpp"
#include "samplers/expansion.hpp"

namespace rarefit {

// The sums over some rows. The caller keeps these alive.
class RowSums {
 public:
  explicit RowSums(simd::RowGroups rows) : rows_(rows), sums_((rows.dim + 3) * simd::kGroup) {}
  explicit RowSums(Expansion* all) : RowSums({nullptr, simd::padded(all->size()), all->dim()}) {
    all_ = all;
  }
  std::size_t size() const { return rows_.size; }

  double value(const double* z, const Token& token);

  struct Curvature {
    double laplacian, most_laplacian;  // at z, and in the box
    double drift;  // the posterior's gradient changes in the box by at most this more than z does
  };
  // Adds the gradient. The result is for the box around z; or nothing, if that has no width.
  Curvature add_gradient(double* gradient, const double* z, double half_width, const Token& token);

 private:
  template <class Add>
  void sum(std::size_t count, const Token& token, Add add);

  simd::RowGroups rows_;
  Expansion* all_ = nullptr;  // from which the rows are still to come
  std::vector<double> sums_;
};

// A row that was drawn; its terms are estimates of the sums over all light rows.
struct DrawnRow {
  const double* a;  // and then eta and s(eta)
  std::size_t dim;
  double weight;

  double value(const double* z) const;
  // Writes the gradient, and returns the Laplacian.
  double gradient(double* out, const double* z) const;
};

// All arrays are the caller's; see samplers/regression/remainder.py for how they are made.
struct Remainder {
  Expansion* all;
  simd::RowGroups heavy;
  // The light rows by stratum, with the running sums of their weights in each.
  const std::uint32_t* light;
  const double* cumulative;
  std::vector<std::uint64_t> starts;
  // For each shell of radii, the running sums over the strata of their weights in that shell.
  const double* totals;
  std::size_t shells;
  double shell_width;

  // Beyond the last shell all rows are summed.
  bool subsamples(double radius) const {
    return radius < shell_width * static_cast<double>(shells);
  }
  // C, such that within this radius r a drawn row's value is at most C r^3 / 6 from that at 0, its
  // gradient at most C r^2 / 2 long, and its Laplacian at most C r in size.
  double bound(double radius) const { return shell(radius)[strata() - 1]; }

  std::size_t strata() const { return starts.size() - 1; }
  const double* shell(double radius) const {
    return totals + static_cast<std::size_t>(radius / shell_width) * strata();
  }
};

// Draws light rows. A stratum's are picked in batches, so that the waits for memory overlap.
class RowDrawer {
 public:
  // The row lasts until the next call.
  DrawnRow draw(const Remainder& remainder, double radius, Generator& generator);

 private:
  struct Batch {
    static constexpr std::size_t kSize = 32;
    std::uint32_t rows[kSize];
    double probabilities[kSize];  // within the stratum
    std::size_t left = 0;

    void fill(const Remainder& from, std::size_t stratum, Generator& generator);
  };
  std::vector<Batch> batches_;
  std::vector<double> row_;
};

}  // namespace rarefit
