// The rate of a logistic posterior. Its Laplace approximation and its heavy rows are exact; two
// light rows estimate the rest without bias, and most points need none.
#pragma once

#include <memory>
#include <vector>

#include "samplers/rates.hpp"
#include "samplers/remainder.hpp"

namespace rarefit {

class LogisticRate final : public Rate {
 public:
  explicit LogisticRate(Remainder remainder);
  std::unique_ptr<Rate> copy() const override { return std::make_unique<LogisticRate>(*this); }
  Box box(const double* z, const Token& token) override;
  double at(const double* z, double below, double above, Generator& generator,
            const Token& token) override;

 private:
  // With no heavy rows the exact part hangs on |z| alone. Its bounds are then worked out once for
  // each thin shell: those of a radial box, if there is one in which rows are drawn.
  struct Shell {
    Box box;
    double error;  // at a point of the shell itself
  };
  Shell shell(std::size_t number) const;
  const Shell& shell_at(double squared_radius);

  Interval over(const double* z, double half_width, const Token& token) override;
  // Sums the rows that are not subsampled, unless the last call did the same.
  void sum_rows(const double* z, double half_width, const Token& token);
  // How far the light rows' estimate may move the rate, given |z| and the exact part's |gradient|.
  double error_bound(double radius, double gradient) const;

  Remainder remainder_;
  RowSums all_, heavy_;
  RowDrawer drawer_;
  std::vector<Shell> shells_;
  bool radial_ = false, subsampled_ = false;  // of the last box

  // The last sum, and what it was of. The gradient is that of minus the log of the posterior.
  const RowSums* summed_ = nullptr;
  double summed_width_ = 0, length_ = 0;
  std::vector<double> summed_at_, gradient_, estimates_;
  RowSums::Curvature curvature_{};
};

}  // namespace rarefit
