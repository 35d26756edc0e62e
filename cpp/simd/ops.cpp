// Compiled once per instruction set. Keep standard containers and other inline functions with
// external linkage out of this file: the linker would keep one set's copy for all.
#include "simd/ops.hpp"

#include <limits>

#include "compiler.hpp"
#include "simd/elementary.hpp"
#include "simd/floats.hpp"
#include "simd/logistic.hpp"
#include "simd/push_density.hpp"
#include "simd/rates.hpp"

#define RAREFIT_QUOTE(name) #name
#define RAREFIT_NAME(name) RAREFIT_QUOTE(name)

namespace rarefit::simd::RAREFIT_ISA {
namespace {

constexpr std::size_t kWidth = Reals::size;
constexpr std::size_t kParts = kGroup / kWidth;

Reals load(const double* p) { return Reals::load_unaligned(p); }

// A group's generators, held in registers for the length of one fill.
class Generators {
 public:
  explicit Generators(GeneratorLanes& lanes) : lanes_(lanes) {
    for (std::size_t p = 0, i = 0; p < kParts; ++p, i += kWidth) {
      parts_[p] = {Words::load_aligned(lanes.a + i), Words::load_aligned(lanes.b + i),
                   Words::load_aligned(lanes.c + i), Words::load_aligned(lanes.counter + i)};
    }
  }
  ~Generators() {
    for (std::size_t p = 0, i = 0; p < kParts; ++p, i += kWidth) {
      parts_[p].a.store_aligned(lanes_.a + i);
      parts_[p].b.store_aligned(lanes_.b + i);
      parts_[p].c.store_aligned(lanes_.c + i);
      parts_[p].counter.store_aligned(lanes_.counter + i);
    }
  }
  Words next(std::size_t part) { return parts_[part].next(); }

 private:
  GeneratorLanes& lanes_;
  Sfc64<Words> parts_[kParts];
};

Reals open_unit(Words bits) { return with_exponent(bits, 1023) - Reals(1 - 0x1p-53); }

// One bit for each of up to 64 lanes, set where the test fails. Gathering bits first leaves one
// unpredictable branch for each lane found, rather than one for each group as well.
template <class Test>
std::uint64_t failures(std::size_t n, Test test) {
  std::uint64_t passed = 0;
  if (n >= 64) {
    RAREFIT_UNROLL(32)
    for (std::size_t i = 0; i < 64; i += kWidth) passed |= test(i).mask() << i;
    return ~passed;
  }
  for (std::size_t i = 0; i < n; i += kWidth) passed |= test(i).mask() << i;
  return ~passed & ((std::uint64_t{1} << n) - 1);
}

void fill_uniform(GeneratorLanes& lanes, double* out, std::size_t n) {
  Generators generators(lanes);
  for (std::size_t i = 0; i < n; i += kGroup) {
    for (std::size_t p = 0; p < kParts; ++p) {
      open_unit(generators.next(p)).store_unaligned(out + i + p * kWidth);
    }
  }
}

void fill_erlang(GeneratorLanes& lanes, int count, double* out, std::size_t n) {
  Generators generators(lanes);
  for (std::size_t i = 0; i < n; i += kGroup) {
    for (std::size_t p = 0; p < kParts; ++p) {
      Reals product = open_unit(generators.next(p));
      for (int more = 1; more < count; ++more) product *= open_unit(generators.next(p));
      (-logarithm(product)).store_unaligned(out + i + p * kWidth);
    }
  }
}

void fill_normal(GeneratorLanes& lanes, const Ziggurat& table, Generator& spare, double* out,
                 std::size_t n) {
  constexpr std::size_t kRun = 256;
  alignas(64) std::uint64_t slots[kRun];
  for (; n > 0; out += kRun, n -= n < kRun ? n : kRun) {
    const std::size_t run = n < kRun ? padded(n) : kRun;
    {
      Generators generators(lanes);
      RAREFIT_UNROLL(2)
      for (std::size_t i = 0; i < run; i += kGroup) {
        for (std::size_t p = 0; p < kParts; ++p) {
          const Words bits = generators.next(p);
          (bits & Words(Ziggurat::kSlots - 1)).store_aligned(slots + i + p * kWidth);
          (with_exponent(bits, 1024) - 3.0).store_unaligned(out + i + p * kWidth);
        }
      }
    }
    for (std::size_t first = 0; first < run; first += 64) {
      auto missed = failures(run - first, [&](std::size_t lane) {
        const std::size_t i = first + lane;
        const Reals width = look_up(table.width, slots + i);
        (width * load(out + i)).store_unaligned(out + i);
        return Reals(0.0) < width;
      });
      for (; missed != 0; missed &= missed - 1) {
        out[first + trailing_zeros(missed)] = table.remainder(spare);
      }
    }
  }
}

bool all_within(const double* x, double limit, std::size_t n) {
  const auto within = [=](std::size_t i) { return xsimd::abs(load(x + i)) <= Reals(limit); };
  xsimd::batch_bool<double> all(true);
  std::size_t i = 0;
  RAREFIT_UNROLL(4)
  for (; i + kWidth <= n; i += kWidth) all = all & within(i);
  return xsimd::all(all) && !failures(n - i, [=](std::size_t lane) { return within(i + lane); });
}

template <class Test>
std::size_t list_failures(std::size_t n, std::uint32_t* found, Test test) {
  std::size_t count = 0;
  for (std::size_t first = 0; first < n; first += 64) {
    auto word = failures(n - first, [=](std::size_t lane) { return test(first + lane); });
    for (; word != 0; word &= word - 1) {
      found[count++] = static_cast<std::uint32_t>(first + trailing_zeros(word));
    }
  }
  return count;
}

std::size_t find_outside(const double* x, const double* lo, const double* hi, const double* due,
                         double now, std::size_t n, std::uint32_t* found) {
  return list_failures(n, found, [=](std::size_t i) {
    const Reals value = load(x + i);
    return (load(lo + i) < value) & (value < load(hi + i)) & (Reals(now) < load(due + i));
  });
}

std::size_t find_positive(const double* x, std::size_t n, std::uint32_t* found) {
  return list_failures(n, found, [=](std::size_t i) { return load(x + i) <= Reals(0.0); });
}

void count_where(double* counts, const double* x, double least, const double* y, double most,
                 std::size_t n) {
  RAREFIT_UNROLL(4)
  for (std::size_t i = 0; i < n; i += kWidth) {
    const auto both = (Reals(least) <= load(x + i)) & (load(y + i) <= Reals(most));
    (load(counts + i) + xsimd::select(both, Reals(1.0), Reals(0.0))).store_unaligned(counts + i);
  }
}

void add_scaled(double* out, const double* x, double a, const double* y, std::size_t n) {
  RAREFIT_UNROLL(4)
  for (std::size_t i = 0; i < n; i += kWidth) {
    (load(x + i) + a * load(y + i)).store_unaligned(out + i);
  }
}

void add_product(double* out, double a, const double* g, const double* z, std::size_t n) {
  RAREFIT_UNROLL(4)
  for (std::size_t i = 0; i < n; i += kWidth) {
    (load(out + i) + a * load(g + i) * load(z + i)).store_unaligned(out + i);
  }
}

template <std::size_t kBatches>
void add_terms_to(double* out, const Term* terms, std::size_t count, const double* const* rows,
                  std::size_t at) {
  Reals sums[kBatches];
  for (std::size_t b = 0; b < kBatches; ++b) sums[b] = load(out + at + b * kWidth);
  for (const Term* term = terms; term != terms + count; ++term) {
    const double* row = rows[term->column] + at;
    for (std::size_t b = 0; b < kBatches; ++b)
      sums[b] += term->coefficient * load(row + b * kWidth);
  }
  for (std::size_t b = 0; b < kBatches; ++b) sums[b].store_unaligned(out + at + b * kWidth);
}

void add_terms(double* out, const Term* terms, std::size_t count, const double* const* rows,
               std::size_t n) {
  std::size_t i = 0;
  for (; i + 4 * kWidth <= padded(n); i += 4 * kWidth) add_terms_to<4>(out, terms, count, rows, i);
  for (; i < n; i += kWidth) add_terms_to<1>(out, terms, count, rows, i);
}

template <std::size_t kCount>
RAREFIT_FLATTEN void exp_batches(double* out, const double* x, double a, double b, double c) {
  Reals y[kCount];
  for (std::size_t k = 0; k < kCount; ++k) y[k] = a * load(x + k * kWidth);
  take_exponentials(y);
  for (std::size_t k = 0; k < kCount; ++k) {
    xsimd::min(b * y[k] + c, Reals(kHuge)).store_unaligned(out + k * kWidth);
  }
}

void exp_affine(double* out, const double* x, double a, double b, double c, std::size_t n) {
  std::size_t i = 0;
  for (; i + 2 * kWidth < n; i += 3 * kWidth) exp_batches<3>(out + i, x + i, a, b, c);
  for (; i < n; i += kWidth) exp_batches<1>(out + i, x + i, a, b, c);
}

template <std::size_t kCount>
RAREFIT_FLATTEN void log_batches(double* out, const double* x, double a, double b, double c) {
  constexpr double kInf = std::numeric_limits<double>::infinity();
  Reals y[kCount], logs[kCount];
  for (std::size_t k = 0; k < kCount; ++k) {
    y[k] = a * load(x + k * kWidth) + b, logs[k] = xsimd::max(y[k], Reals(0x1p-1022));
  }
  take_logarithms(logs);
  for (std::size_t k = 0; k < kCount; ++k) {
    (c * xsimd::select(Reals(0.0) < y[k], logs[k], Reals(-kInf))).store_unaligned(out + k * kWidth);
  }
}

void log_affine(double* out, const double* x, double a, double b, double c, std::size_t n) {
  std::size_t i = 0;
  for (; i + 3 * kWidth < n; i += 4 * kWidth) log_batches<4>(out + i, x + i, a, b, c);
  for (; i < n; i += kWidth) log_batches<1>(out + i, x + i, a, b, c);
}

void normal_scores(double* out, const double* hazards, std::size_t n) {
  for (std::size_t i = 0; i < n; i += kWidth)
    normal_score(load(hazards + i)).store_unaligned(out + i);
}

void shift_normal(double* z, double* log_weights, const double* means, double mean, double scale,
                  double log_scale, std::size_t n) {
  for (std::size_t i = 0; i < padded(n); i += kWidth) {
    const Reals plain = load(z + i), centre = means ? load(means + i) + mean : Reals(mean);
    const Reals moved = centre + scale * plain;
    moved.store_unaligned(z + i);
    (load(log_weights + i) + (0.5 * (plain - moved) * (plain + moved) + log_scale))
        .store_unaligned(log_weights + i);
  }
}

void look_up_cells(double* out, const double* x, const double* table, double first, double per_cell,
                   std::size_t cells, std::size_t n) {
  const Reals last(static_cast<double>(cells - 1));
  // In two passes, so that no load waits for the store of its own index.
  constexpr std::size_t kRun = 256;
  alignas(64) std::uint64_t slots[kRun];
  for (; n > 0; out += kRun, x += kRun, n -= n < kRun ? n : kRun) {
    const std::size_t run = n < kRun ? padded(n) : kRun;
    for (std::size_t i = 0; i < run; i += kWidth) {
      const Reals place = (load(x + i) - first) * per_cell - 0.5;
      const Reals cell = xsimd::select(Reals(0.0) < place, xsimd::min(place, last), Reals(0.0));
      // Adding 2^52 leaves the nearest whole number in the low bits.
      (xsimd::bitwise_cast<std::uint64_t>(cell + 0x1p52) & Words(0xffffffff))
          .store_aligned(slots + i);
    }
    for (std::size_t i = 0; i < run; i += kWidth) {
      look_up(table, slots + i).store_unaligned(out + i);
    }
  }
}

void multiply_band(double* const* out, const double* band, const double* panel, std::size_t columns,
                   std::size_t groups) {
  for (std::size_t first = 0; first < groups * kGroup; first += 2 * kWidth) {
    Reals sums[kBand][2];
    for (auto& sum : sums) sum[0] = sum[1] = Reals(0.0);
    for (std::size_t j = 0; j < columns; ++j) {
      const double* column = panel + 2 * kGroup * j + first;
      const Reals left = load(column), right = load(column + kWidth);
      for (std::size_t i = 0; i < kBand; ++i) {
        const Reals entry(band[kBand * j + i]);
        sums[i][0] += entry * left;
        sums[i][1] += entry * right;
      }
    }
    for (std::size_t i = 0; i < kBand; ++i) {
      sums[i][0].store_unaligned(out[i] + first);
      if (first + kWidth < groups * kGroup) sums[i][1].store_unaligned(out[i] + first + kWidth);
    }
  }
}

}  // namespace

extern const Ops kOps;
const Ops kOps = {RAREFIT_NAME(RAREFIT_ISA),
                  fill_uniform,
                  fill_normal,
                  fill_erlang,
                  all_within,
                  find_outside,
                  find_positive,
                  count_where,
                  add_scaled,
                  add_product,
                  add_terms,
                  exp_affine,
                  log_affine,
                  normal_scores,
                  shift_normal,
                  look_up_cells,
                  multiply_band,
                  push_density,
                  total_rates,
                  twist_rates,
                  pick_jumps,
                  add_row_values,
                  add_row_slopes,
                  add_likelihood,
                  expand_rows,
                  multiply_floats,
                  rectify,
                  scale_floats,
                  affine_floats,
                  exponentiate,
                  adam,
                  measure_points};

}  // namespace rarefit::simd::RAREFIT_ISA
