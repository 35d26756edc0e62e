#include "samplers/tape.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "model/block.hpp"
#include "random/normal_tail.hpp"

namespace rarefit {
namespace {

constexpr double kPi = 3.141592653589793;

// x + phi(x) / Phi(x), which is small far to the left: there, by Laplace's continued fraction.
double mills_excess(double x) {
  if (x > -6) return x + std::exp(-x * x / 2 - log_normal_tail(-x)) / std::sqrt(2 * kPi);
  double tail = 0;
  for (int k = 40; k > 0; --k) tail = k / (tail - x);
  return tail;
}

double power(double x, double c) {
  return c == 2 ? x * x : c == -1 ? 1 / x : c == -2 ? 1 / (x * x) : std::pow(x, c);
}

double unary(Tape::Op op, double x, double c) {
  switch (op) {
    case Tape::kPower:
      return power(x, c);
    case Tape::kExp:
      return std::exp(x);
    case Tape::kLog:
      return std::log(x);
    case Tape::kSin:
      return std::sin(x);
    case Tape::kCosh:
      return std::cosh(x);
    case Tape::kSinh:
      return std::sinh(x);
    case Tape::kTanh:
      return std::tanh(x);
    case Tape::kAtan:
      return std::atan(x);
    case Tape::kErf:
      return std::erf(x);
    case Tape::kSoftplus:
      return std::max(x, 0.0) + std::log1p(std::exp(-std::abs(x)));
    case Tape::kSigmoid:
      return 1 / (1 + std::exp(-x));
    case Tape::kLogPhi:
      return log_normal_tail(-x);
    case Tape::kMills:
      return mills_excess(x) - x;
    default: {
      const double excess = mills_excess(x);
      return (x - excess) * excess;
    }
  }
}

Interval hull(double a, double b) {
  if (std::isnan(a) || std::isnan(b)) return {-kInf, kInf};
  return {std::min(a, b), std::max(a, b)};
}

// Every function is monotone but for the cases here.
Interval unary(Tape::Op op, Interval x, double c) {
  Interval ends = hull(unary(op, x.lo, c), unary(op, x.hi, c));
  if (op == Tape::kSin) {
    const auto meets = [&](double at) {
      return !(std::ceil((x.lo - at) / (2 * kPi)) * 2 * kPi + at > x.hi);
    };
    return {meets(-kPi / 2) ? -1 : ends.lo, meets(kPi / 2) ? 1 : ends.hi};
  }
  if ((op == Tape::kPower || op == Tape::kCosh) && x.lo <= 0 && x.hi >= 0) {
    if (op == Tape::kPower && c < 0) return {-kInf, kInf};
    ends.lo = std::min(ends.lo, unary(op, 0.0, c));
  }
  return ends;
}

}  // namespace

Tape::Tape(const std::vector<Row>& rows, std::size_t dim) : dim_(dim) {
  for (const Row& row : rows) {
    const double room =
        static_cast<double>(row.op == kInput ? dim : std::max<std::size_t>(size(), 1));
    if (!(row.op >= 0 && row.op < kOps && row.a >= 0 && row.a < room && row.b >= 0 &&
          row.b < room)) {
      throw std::invalid_argument("an operation must be known, and act on earlier results");
    }
    steps_.push_back({static_cast<Op>(row.op), static_cast<std::size_t>(row.a),
                      static_cast<std::size_t>(row.b), row.c});
  }
  if (steps_.empty()) throw std::invalid_argument("a tape needs an operation");
}

double Tape::at(const double* z, double* results) const {
  double* out = results;
  for (const auto& [op, a, b, c] : steps_) {
    *out++ = op == kAddScaled  ? results[a] + c * results[b]
             : op == kProduct  ? results[a] * results[b]
             : op == kInput    ? z[a]
             : op == kConstant ? c
                               : unary(op, results[a], c);
  }
  return out[-1];
}

Interval Tape::over(const double* z, double half_width, Interval* results) const {
  Interval* out = results;
  for (const auto& [op, a, b, c] : steps_) {
    if (op == kInput || op == kConstant) {
      *out++ = op == kInput ? Interval{z[a] - half_width, z[a] + half_width} : Interval{c, c};
      continue;
    }
    const Interval x = results[a], y = results[b];
    if (op == kAddScaled) {
      *out++ = {x.lo + c * (c > 0 ? y.lo : y.hi), x.hi + c * (c > 0 ? y.hi : y.lo)};
    } else if (op == kProduct) {
      const Interval one = hull(x.lo * y.lo, x.hi * y.hi), other = hull(x.lo * y.hi, x.hi * y.lo);
      *out++ = {std::min(one.lo, other.lo), std::max(one.hi, other.hi)};
    } else {
      *out++ = unary(op, x, c);
    }
  }
  return out[-1];
}

}  // namespace rarefit
