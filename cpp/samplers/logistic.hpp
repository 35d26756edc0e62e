// The rate of a logistic posterior, at coefficients mode + A z, where A A' is the inverse of the
// negative Hessian at the mode. Write a = A' x, eta = x . mode and u = a . z for a row x, and s for
// the sigmoid. The gradient is then -z less the sum of a [s(eta + u) - s(eta) - s'(eta) u], a sum
// so small that two rows estimate it well, and most steps need none.
#pragma once

#include <memory>
#include <vector>

#include "samplers/rates.hpp"

namespace rarefit {

struct LogisticData {
  const double* x;  // rows of `columns`, and `cumulative` below, are kept alive by the caller
  std::size_t rows, columns;
  bool intercept;  // the first coefficient
  std::vector<double> mode, factor;
  // Running totals of m |a|^3, where m bounds |s''| for |z| up to `reach`.
  const double* cumulative;
  double reach;
  bool subsample;
};

class LogisticRate final : public Rate {
 public:
  explicit LogisticRate(LogisticData data);
  std::unique_ptr<Rate> copy() const override { return std::make_unique<LogisticRate>(*this); }
  double at(const double* z, double below, double above, Generator& generator,
            const Token& token) override;

 private:
  Interval over(const double* z, double half_width, const Token& token) override;
  double error_bound(double radius) const;

  // a, then eta, s(eta), s'(eta), |a|^2 and the sum of a's absolute values.
  const double* row(std::size_t i);
  // From all rows: the squared gradient, and the most that minus the Laplacian is in the box.
  std::pair<double, double> scan(const double* z, double half_width, const Token& token);

  LogisticData data_;
  double total_;
  bool sampling_ = false;  // in the last box
  std::vector<double> row_, first_, gradient_;
  std::shared_ptr<const std::vector<double>> rows_;  // all of them, for small data
};

}  // namespace rarefit
