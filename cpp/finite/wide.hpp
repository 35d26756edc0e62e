// Numbers from 0 up with a double's digits and a far wider range, and sparse matrices of them.
//
// The form is that of Fukushima's X-numbers (2012). There is no subtraction, so every result keeps
// its relative accuracy however small it is.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace rarefit {

class Wide {
 public:
  Wide() = default;
  explicit Wide(double value) : Wide(value, 0) {}

  static Wide from_log(double log) {
    if (!(log > kZero * kLogBase)) return {};
    const double exponent = std::round(log / kLogBase);
    return {std::exp(log - exponent * kLogBase), static_cast<std::int32_t>(exponent)};
  }
  double log() const { return std::log(mantissa_) + exponent_ * kLogBase; }
  double value() const {
    return exponent_ == 0 ? mantissa_ : exponent_ < -2 ? 0 : std::ldexp(mantissa_, 512 * exponent_);
  }
  bool zero() const { return mantissa_ == 0; }

  Wide operator*(Wide other) const {
    return {mantissa_ * other.mantissa_, exponent_ + other.exponent_};
  }
  Wide operator/(Wide other) const {
    return {mantissa_ / other.mantissa_, exponent_ - other.exponent_};
  }
  Wide operator+(Wide other) const {
    if (exponent_ < other.exponent_) return other + *this;
    const std::int32_t gap = exponent_ - other.exponent_;
    return gap > 1 ? *this : Wide(mantissa_ + other.mantissa_ * (gap ? 0x1p-512 : 1), exponent_);
  }

  // A sum of products. It puts off rescaling, which is most of the cost of each.
  class Sum {
   public:
    void add(Wide a, Wide b) {
      if (a.exponent_ + b.exponent_ == exponent_) {
        mantissa_ += a.mantissa_ * b.mantissa_;
      } else {
        const Wide sum = mantissa_ == 0 ? a * b : total() + a * b;
        mantissa_ = sum.mantissa_;
        exponent_ = sum.zero() ? 0 : sum.exponent_;
      }
    }
    Wide total() const { return {mantissa_, exponent_}; }

   private:
    double mantissa_ = 0;
    std::int32_t exponent_ = 0;
  };

 private:
  static constexpr std::int32_t kZero = -(1 << 29);
  static constexpr double kLogBase = 512 * 0.693147180559945309;

  Wide(double mantissa, std::int32_t exponent) {
    if (mantissa == 0 || exponent <= kZero) return;
    for (; mantissa < 0x1p-256; --exponent) mantissa *= 0x1p512;
    for (; mantissa >= 0x1p256 && exponent < -kZero; ++exponent) mantissa *= 0x1p-512;
    mantissa_ = mantissa;
    exponent_ = exponent;
  }

  // The value is mantissa x 2^(512 exponent), with a mantissa from 2^-256 up to 2^256.
  double mantissa_ = 0;
  std::int32_t exponent_ = kZero;
};

using Wides = std::vector<Wide>;

inline Wides from_logs(const std::vector<double>& logs) {
  Wides values;
  values.reserve(logs.size());
  for (const double log : logs) values.push_back(Wide::from_log(log));
  return values;
}

inline void append_logs(const Wides& values, std::vector<double>& logs) {
  for (const Wide value : values) logs.push_back(value.log());
}

// A square matrix in compressed rows.
struct SparseMatrix {
  std::vector<std::int64_t> starts{0};
  std::vector<std::int32_t> columns;
  Wides entries;

  std::size_t size() const { return starts.size() - 1; }

  Wide row_times(std::size_t row, const Wide* values) const {
    Wide::Sum sum;
    for (auto at = starts[row]; at < starts[row + 1]; ++at)
      sum.add(entries[at], values[columns[at]]);
    return sum.total();
  }

  void add_row(std::size_t row, Wide factor, Wides& values) const {
    for (auto at = starts[row]; at < starts[row + 1]; ++at) {
      values[columns[at]] = values[columns[at]] + factor * entries[at];
    }
  }

  void append(std::int32_t column, Wide entry) {
    columns.push_back(column);
    entries.push_back(entry);
  }
  void end_row() { starts.push_back(static_cast<std::int64_t>(columns.size())); }
};

}  // namespace rarefit
