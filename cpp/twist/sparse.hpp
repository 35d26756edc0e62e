// A matrix without its zeros, which multiplies rows of lanes.
#pragma once

#include <cstddef>
#include <stdexcept>
#include <vector>

#include "simd/ops.hpp"

namespace rarefit {

class Sparse {
 public:
  Sparse(const std::vector<double>& by_rows, std::size_t rows, std::size_t columns, bool transposed)
      : rows(transposed ? columns : rows), columns(transposed ? rows : columns) {
    if (by_rows.size() != rows * columns) throw std::invalid_argument("a matrix of another shape");
    for (std::size_t i = 0; i < this->rows; ++i) {
      for (std::size_t j = 0; j < this->columns; ++j) {
        const double entry = transposed ? by_rows[j * columns + i] : by_rows[i * columns + j];
        if (entry != 0) terms_.push_back({j, entry});
      }
      firsts_.push_back(terms_.size());
    }
  }

  const std::size_t rows, columns;

  std::size_t size(std::size_t row) const { return firsts_[row + 1] - firsts_[row]; }
  const simd::Term* terms(std::size_t row) const { return terms_.data() + firsts_[row]; }

  // Adds to each of n lanes that row's product with `values`, which has a row for each column.
  void add(std::size_t row, const double* const* values, double* out, std::size_t n) const {
    if (size(row) > 0) simd::ops().add_terms(out, terms(row), size(row), values, n);
  }
  double product(std::size_t row, const double* const* values, std::size_t lane) const {
    double sum = 0;
    for (std::size_t i = firsts_[row]; i < firsts_[row + 1]; ++i) {
      sum += terms_[i].coefficient * values[terms_[i].column][lane];
    }
    return sum;
  }

 private:
  std::vector<simd::Term> terms_;
  std::vector<std::size_t> firsts_{0};
};

}  // namespace rarefit
