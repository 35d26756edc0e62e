#include "model/program.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "model/particles.hpp"
#include "simd/math.hpp"
#include "simd/ops.hpp"

namespace rarefit {
namespace {

double* row_at(std::int64_t place, const std::uintptr_t* bases) {
  return reinterpret_cast<double*>(bases[place & 7] + place);
}

// Grows to the most that this thread has needed.
class Scratch {
 public:
  double* at_least(std::size_t size) {
    if (size > size_) rows_ = Rows(1, size_ = size);
    return rows_.data();
  }

 private:
  Rows rows_{0, 0};
  std::size_t size_ = 0;
};

void apply_function(const std::int64_t* words, const std::uintptr_t* bases, std::int64_t lanes) {
  reinterpret_cast<simd::RowFunction>(words[0])(row_at(words[1], bases), row_at(words[2], bases),
                                                row_at(words[3], bases), lanes);
}

// The next three start with a table's address and its length.
void look_up(const std::int64_t* words, const std::uintptr_t* bases, std::int64_t lanes) {
  simd::ops().look_up_cells(row_at(words[2], bases), row_at(words[3], bases),
                            reinterpret_cast<const double*>(words[0]), -0.5, 1, words[1], lanes);
}

template <bool kRight>
void search(const std::int64_t* words, const std::uintptr_t* bases, std::int64_t lanes) {
  const double* table = reinterpret_cast<const double*>(words[0]);
  double *out = row_at(words[2], bases), *values = row_at(words[3], bases);
  for (std::int64_t i = 0; i < lanes; ++i) {
    const auto passes = [value = values[i]](double entry) {
      return kRight ? !(value < entry) : !(value <= entry);  // NaN goes last, as in NumPy
    };
    std::size_t first = 0;
    for (std::size_t left = words[1]; left > 1; left -= left / 2) {
      first += passes(table[first + left / 2]) * (left / 2);  // no branch to mispredict
    }
    out[i] = static_cast<double>(first + passes(table[first]));
  }
}

void multiply(const std::int64_t* words, const std::uintptr_t* bases, std::int64_t lanes) {
  constexpr std::size_t kBand = simd::kBand, kLanes = 2 * simd::kGroup;
  const double* matrix = reinterpret_cast<const double*>(words[0]);
  const std::size_t rows = words[1], columns = words[2], n = simd::padded(lanes);
  const std::int64_t *results = words + 3, *arguments = results + rows;
  thread_local Scratch scratch;
  double* panel = scratch.at_least((columns + 1) * kLanes);
  double* spare = panel + columns * kLanes;  // for the rows that pad the last band
  for (std::size_t first = 0; first < n; first += kLanes) {
    const std::size_t groups = std::min(kLanes, n - first) / simd::kGroup;
    for (std::size_t j = 0; j < columns; ++j) {
      const double* from = row_at(arguments[j], bases) + first;
      std::copy_n(from, simd::kGroup, panel + j * kLanes);
      std::copy_n(from + (groups - 1) * simd::kGroup, simd::kGroup,
                  panel + j * kLanes + simd::kGroup);
    }
    for (std::size_t top = 0; top < rows; top += kBand) {
      double* out[kBand];
      for (std::size_t i = 0; i < kBand; ++i) {
        out[i] = top + i < rows ? row_at(results[top + i], bases) + first : spare;
      }
      simd::ops().multiply_band(out, matrix + top * columns, panel, columns, groups);
    }
  }
}

}  // namespace

void Program::add_routine(Routine routine, const Words& words) {
  calls_.push_back({routine, words_.size()});
  words_.insert(words_.end(), words.begin(), words.end());
}

void Program::add_function(const std::string& name, const Words& places) {
  const simd::RowFunction function = simd::row_function(name.c_str());
  if (!function) throw std::invalid_argument("no row function is called " + name);
  add_routine(apply_function, {reinterpret_cast<std::int64_t>(function), places.at(0), places.at(1),
                               places.back()});
}

void Program::add_with_table(Routine routine, const double* table, std::size_t size,
                             const Words& places) {
  if (size == 0) throw std::invalid_argument("a table must not be empty");
  add_routine(routine, {reinterpret_cast<std::int64_t>(table), static_cast<std::int64_t>(size)});
  words_.insert(words_.end(), places.begin(), places.end());
}

void Program::add_lookup(const double* table, std::size_t size, const Words& places) {
  add_with_table(look_up, table, size, places);
}

void Program::add_search(const double* table, std::size_t size, bool right, const Words& places) {
  add_with_table(right ? search<true> : search<false>, table, size, places);
}

void Program::add_product(const std::vector<double>& matrix, std::size_t rows,
                          const Words& places) {
  constexpr std::size_t kBand = simd::kBand;
  const std::size_t columns = places.size() - rows;
  std::vector<double> bands((rows + kBand - 1) / kBand * kBand * columns);
  for (std::size_t i = 0; i < rows; ++i) {
    for (std::size_t j = 0; j < columns; ++j) {
      bands[(i / kBand * columns + j) * kBand + i % kBand] = matrix.at(i * columns + j);
    }
  }
  Words words{static_cast<std::int64_t>(columns)};
  words.insert(words.end(), places.begin(), places.end());
  add_with_table(multiply, matrices_.emplace_back(std::move(bands)).data(), rows, words);
}

void Program::draw(const void* generator, double* rows, std::size_t lanes) const {
  for (std::size_t i = 0; i < lanes; ++i) {
    double* out = rows + i;
    for (const Draw& draw : draws_) {
      *out = draw.take(generator);
      out += stride_;
    }
  }
}

std::int32_t Program::run(const void* program, std::int64_t lanes, const double* x, const void* z,
                          double* out) {
  const Program& self = *static_cast<const Program*>(program);
  if (lanes == 0) return 0;
  thread_local Scratch scratch;
  double* rows = scratch.at_least(self.scratch_rows_ * self.stride_);
  const auto base = [](const void* array, int number) {
    return reinterpret_cast<std::uintptr_t>(array) - number;
  };
  const std::uintptr_t bases[] = {base(x, 0), base(z, 1), base(out, 2), base(rows, 3)};
  if (!self.draws_.empty()) self.draw(z, rows, lanes);
  for (const Call& call : self.calls_) call.routine(&self.words_[call.first], bases, lanes);
  return self.doubts_ >= 0 && !simd::ops().all_within(row_at(self.doubts_, bases), 0, lanes);
}

double Program::Draw::take(const void* generator) const {
  const auto call = [&](auto result) -> double {
    using Result = decltype(result);
    if (parameters == 0) return reinterpret_cast<Result (*)(const void*)>(law)(generator);
    if (parameters == 1)
      return reinterpret_cast<Result (*)(const void*, double)>(law)(generator, a);
    return reinterpret_cast<Result (*)(const void*, double, double)>(law)(generator, a, b);
  };
  return whole ? call(std::int64_t{}) : call(double{});
}

}  // namespace rarefit
