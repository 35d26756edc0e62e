// The rate phi = (|grad log pi|^2 + Laplacian log pi) / 2 of a target, and bounds on it in boxes.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "samplers/pointwise.hpp"
#include "samplers/tape.hpp"

namespace rarefit {

// Each chain works on a copy of its own.
class Rate {
 public:
  explicit Rate(std::size_t dim) : dim(dim) {}
  virtual ~Rate() = default;
  virtual std::unique_ptr<Rate> copy() const = 0;

  const std::size_t dim;
  double rows_drawn = 0, rows_summed = 0;

  struct Box {
    double half_width;  // infinite for a global bound
    Interval rate;
    bool radial = false;  // whether it is turned, to have an axis along z
  };
  // A box around z, as wide as balances the exits from it against the points to thin in it.
  virtual Box box(const double* z, const Token& token);

  // phi, or an unbiased estimate of it, at a point of the last box. Any value may be given that is
  // on the same side of `above` and of `below`.
  virtual double at(const double* z, double below, double above, Generator& generator,
                    const Token& token) = 0;

 protected:
  virtual Interval over(const double* z, double half_width, const Token& token) = 0;
  // For one or two coordinates: a box whose bound is worked out once, in pieces, and remembered.
  Box remembered_box(const double* z, std::size_t pieces, const Token& token);
  // What `box` will try first.
  double next_half_width() const { return half_width_; }

 private:
  double half_width_ = 1.2;
  std::map<std::pair<double, double>, Interval> remembered_;
};

class TapeRate final : public Rate {
 public:
  explicit TapeRate(Tape tape);
  std::unique_ptr<Rate> copy() const override { return std::make_unique<TapeRate>(*this); }
  Box box(const double* z, const Token& token) override;
  double at(const double* z, double, double, Generator&, const Token&) override {
    return tape_.at(z, values_.data());
  }

 private:
  Interval over(const double* z, double half_width, const Token&) override {
    return tape_.over(z, half_width, intervals_.data());
  }

  Tape tape_;
  std::vector<double> values_;
  std::vector<Interval> intervals_;
};

// From the user's functions of x = centre + scale z; or, in one coordinate, of centre + scale sinh
// z. Without a `bound` function, `everywhere` holds.
class FunctionRate final : public Rate {
 public:
  FunctionRate(Function gradient, Function laplacian, Function bound, Interval everywhere,
               std::size_t stride, std::vector<double> centre, double scale, bool sinh);
  std::unique_ptr<Rate> copy() const override { return std::make_unique<FunctionRate>(*this); }
  Box box(const double* z, const Token& token) override;
  double at(const double* z, double, double, Generator&, const Token& token) override {
    return value(z, token);
  }

 private:
  double value(const double* z, const Token& token);
  Interval over(const double* z, double half_width, const Token& token) override;
  const double* placed(const double* z);

  Pointwise gradient_, laplacian_;
  std::optional<Pointwise> bound_;
  Interval everywhere_;
  std::vector<double> centre_, x_;
  double scale_;
  bool sinh_;
};

}  // namespace rarefit
