#include "samplers/rates.hpp"

#include <algorithm>
#include <cmath>

namespace rarefit {
namespace {

constexpr double kWidest = 1.2, kNarrowest = 1e-4, kWidening = 1.4;
constexpr double kCell = 0.25, kRememberedWidth = 1, kMostRemembered = 100;
constexpr std::size_t kMostCells = 1 << 16;

double size_of(Interval rate) {
  return std::isnan(rate.hi - rate.lo) ? kInf : std::max(std::abs(rate.lo), std::abs(rate.hi));
}

}  // namespace

// Paths leave at a rate of about dim / half_width^2.
Rate::Box Rate::box(const double* z, const Token& token) {
  for (;; half_width_ /= kWidening) {
    const Box box{half_width_, over(z, half_width_, token)};
    const double balance = size_of(box.rate) * half_width_ * half_width_ / static_cast<double>(dim);
    if (balance > 3 && half_width_ > kNarrowest) continue;
    if (balance < 1) half_width_ = std::min(kWidening * half_width_, kWidest);
    return box;
  }
}

Rate::Box Rate::remembered_box(const double* z, std::size_t pieces, const Token& token) {
  const double centre[] = {kCell * std::round(z[0] / kCell),
                           dim > 1 ? kCell * std::round(z[1] / kCell) : 0};
  if (remembered_.size() > kMostCells) remembered_.clear();
  const auto [entry, fresh] =
      remembered_.try_emplace({centre[0], centre[1]}, Interval{kInf, -kInf});
  Interval& rate = entry->second;
  const double half = kRememberedWidth + kCell / 2, part = half / static_cast<double>(pieces);
  for (std::size_t k = 0; fresh && k < (dim > 1 ? pieces * pieces : pieces); ++k) {
    const double at[] = {centre[0] - half + part * static_cast<double>(2 * (k % pieces) + 1),
                         centre[1] - half + part * static_cast<double>(2 * (k / pieces) + 1)};
    const Interval own = over(at, part, token);
    rate = size_of(own) == kInf ? Interval{-kInf, kInf}
                                : Interval{std::min(rate.lo, own.lo), std::max(rate.hi, own.hi)};
  }
  return size_of(rate) < kMostRemembered ? Box{kRememberedWidth, rate} : Rate::box(z, token);
}

TapeRate::TapeRate(Tape tape)
    : Rate(tape.dim()), tape_(std::move(tape)), values_(tape_.size()), intervals_(tape_.size()) {}

Rate::Box TapeRate::box(const double* z, const Token& token) {
  return dim > 2 ? Rate::box(z, token) : remembered_box(z, dim == 1 ? 128 : 12, token);
}

FunctionRate::FunctionRate(Function gradient, Function laplacian, Function bound,
                           Interval everywhere, std::size_t stride, std::vector<double> centre,
                           double scale, bool sinh)
    : Rate(centre.size()),
      gradient_(std::move(gradient), dim, stride),
      laplacian_(std::move(laplacian), dim, stride),
      everywhere_(everywhere),
      centre_(std::move(centre)),
      x_(dim),
      scale_(scale),
      sinh_(sinh && dim == 1) {
  if (bound) bound_.emplace(std::move(bound), dim, stride);
}

const double* FunctionRate::placed(const double* z) {
  for (std::size_t j = 0; j < dim; ++j)
    x_[j] = centre_[j] + scale_ * (sinh_ ? std::sinh(z[j]) : z[j]);
  return x_.data();
}

double FunctionRate::value(const double* z, const Token& token) {
  const double* x = placed(z);
  gradient_(x, token);
  double twice = laplacian_(x, token);
  for (std::size_t j = 0; j < dim; ++j) twice += gradient_[j] * gradient_[j];
  if (!sinh_) return scale_ * scale_ * twice / 2;
  // The log of the Jacobian, log cosh z, has a rate of 1 / 2.
  const double slope = scale_ * std::cosh(*z);
  return (slope * slope * twice + 3 * gradient_[0] * scale_ * std::sinh(*z) + 1) / 2;
}

Interval FunctionRate::over(const double* z, double half_width, const Token& token) {
  if (sinh_) {  // the user's bound says too little of this rate, which a grid with a margin must do
    Interval seen{kInf, -kInf};
    const int points = half_width > 0.5 ? 64 : 8;
    for (int k = -points; k <= points; ++k) {
      const double at = *z + half_width * k / points, rate = value(&at, token);
      seen = {std::min(seen.lo, rate), std::max(seen.hi, rate)};
    }
    const double margin = 0.1 + (seen.hi - seen.lo) / 4;
    return {seen.lo - margin, seen.hi + margin};
  }
  Interval rate = everywhere_;
  if (bound_) {
    const double radius = scale_ * half_width, first = (*bound_)(placed(z), token, &radius);
    rate = bound_->rows() == 1 ? Interval{-first, first} : Interval{first, (*bound_)[1]};
  }
  return {scale_ * scale_ * rate.lo, scale_ * scale_ * rate.hi};
}

Rate::Box FunctionRate::box(const double* z, const Token& token) {
  if (sinh_) return remembered_box(z, 1, token);
  return bound_ ? Rate::box(z, token) : Box{kInf, over(z, kInf, token)};
}

}  // namespace rarefit
