#include "model/functions.hpp"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <numeric>
#include <utility>

#include "random/rank.hpp"

namespace rarefit {
namespace {

std::uint64_t next_uint64(UserGenerator* user) { return user->next(); }
double next_double(UserGenerator* user) {
  return static_cast<double>(static_cast<std::int64_t>(user->next() >> 11)) * 0x1p-53;
}
std::uint32_t next_uint32(UserGenerator* user) {
  user->has_half ^= 1;
  if (!user->has_half) return static_cast<std::uint32_t>(user->half);
  const std::uint64_t word = user->next();
  user->half = word >> 32;
  return static_cast<std::uint32_t>(word);
}

Block writing_to(Block block, double* out) {
  block.out = out;
  return block;
}

}  // namespace

std::string describe_state(const double* x, std::size_t dim, std::size_t stride, std::size_t lane) {
  constexpr std::size_t kShown = 12;
  std::string text;
  for (std::size_t j = 0; j < std::min(dim, kShown); ++j) {
    char number[32];
    std::snprintf(number, sizeof number, "%s%.6g", j ? ", " : "", x[j * stride + lane]);
    text += number;
  }
  return dim == 1 ? text : "[" + text + (dim > kShown ? ", ...]" : "]");
}

void BlockFunction::operator()(const Block& block) const {
  UserGenerator before{};
  if (block.generator) before = *block.generator;
  bool valid = run(block);
  const auto all_within = simd::ops().all_within;
  for (std::size_t j = 0; valid && j < rows_; ++j) {
    valid = all_within(block.out + j * block.stride, limit_, block.lanes);
  }
  if (valid) return;

  std::size_t lane = block.lanes - 1;
  for (std::size_t j = 0; j < rows_; ++j) {
    for (std::size_t i = 0; i < lane; ++i) {
      if (!(std::abs(block.out[j * block.stride + i]) <= limit_)) lane = i;
    }
  }
  if (block.generator) *block.generator = before;  // so that a replay draws the same numbers
  explain(block, lane);
}

void BlockFunction::explain(const Block& block, std::size_t lane) const {
  throw ModelFault("The model gave no finite result at x = " +
                   describe_state(block.x, block.dim, block.stride, lane) +
                   ". Check it at that state; for an SDE, try a smaller dt.");
}

void Applied::operator()(const double* states, std::size_t count, const Token& token,
                         double* out) const {
  token.check();
  if (!function_) {
    std::copy_n(states, count * dim_, out);
    return;
  }
  const std::size_t size = rows();
  std::vector<double> x(dim_ * stride_), values(size * stride_);
  for (std::size_t first = 0; first < count; first += width()) {
    token.check();
    const std::size_t lanes = std::min(width(), count - first);
    for (std::size_t i = 0; i < lanes; ++i) {
      for (std::size_t j = 0; j < dim_; ++j) x[j * stride_ + i] = *states++;
    }
    (*function_)(
        {lanes, stride_, dim_, 0, x.data(), nullptr, nullptr, values.data(), nullptr, &token});
    for (std::size_t i = 0; i < lanes; ++i) {
      for (std::size_t j = 0; j < size; ++j) *out++ = values[j * stride_ + i];
    }
  }
}

BitGenerator BitGenerator::of(UserGenerator* user) {
  return {user, rarefit::next_uint64, rarefit::next_uint32, rarefit::next_double,
          rarefit::next_uint64};
}

std::int32_t MachineCode::operator()(const Block& block) const {
  const BitGenerator bits = BitGenerator::of(block.generator);
  const void* z = block.generator ? static_cast<const void*>(&bits) : block.z;
  return code_.load()(arguments_, static_cast<std::int64_t>(block.lanes), block.x, z, block.out);
}

std::vector<std::size_t> LaneSampler::pick(const Block& block) {
  constexpr unsigned kGap = 61;  // a prime, so that functions called in turn are all seen
  thread_local unsigned calls = 0;
  if (block.lanes == 0 || (++calls % kGap != 0 && seen_ != 0)) return {};
  const std::uint64_t seen = ++seen_, last = last_;
  if (seen < last + last / 4) return {};
  const auto [least, most] = std::minmax_element(block.out, block.out + block.lanes);
  if (seen < 4 * last && !(*least < least_ || *most > most_)) return {};
  last_ = seen;
  least_ = std::min(least_.load(), *least);
  most_ = std::max(most_.load(), *most);
  return {static_cast<std::size_t>(least - block.out), static_cast<std::size_t>(most - block.out),
          seen % block.lanes, (seen + block.lanes / 2) % block.lanes};
}

EulerStep::EulerStep(Function drift, double dt, Function diffusion, std::vector<Term> terms)
    : BlockFunction(drift->rows(), true),
      drift_(std::move(drift)),
      diffusion_(std::move(diffusion)),
      dt_(dt),
      terms_(std::move(terms)) {}

bool EulerStep::run(const Block& block) const {
  if (!drift_->run(block)) return false;
  if (diffusion_ && !diffusion_->run(writing_to(block, block.scratch))) return false;
  const simd::Ops& ops = simd::ops();
  const std::size_t stride = block.stride;
  for (std::size_t j = 0; j < rows(); ++j) {
    double* out = block.out + j * stride;
    ops.add_scaled(out, block.x + j * stride, dt_, out, block.lanes);
  }
  for (const Term& term : terms_) {
    double* out = block.out + term.row * stride;
    const double* z = block.z + term.noise * stride;
    if (diffusion_) {
      ops.add_product(out, term.coefficient, block.scratch + term.entry * stride, z, block.lanes);
    } else {
      ops.add_scaled(out, out, term.coefficient, z, block.lanes);
    }
  }
  return true;
}

void EulerStep::explain(const Block& block, std::size_t lane) const {
  (*drift_)(block);
  if (diffusion_) (*diffusion_)(writing_to(block, block.scratch));
  BlockFunction::explain(block, lane);
}

FiniteStep::FiniteStep(std::vector<std::int64_t> row_starts, std::vector<double> columns,
                       std::vector<double> probabilities)
    : BlockFunction(1, true),
      row_starts_(std::move(row_starts)),
      columns_(std::move(columns)),
      cumulative_(std::move(probabilities)) {
  for (std::size_t row = 0; row + 1 < row_starts_.size(); ++row) {
    const auto first = cumulative_.begin() + row_starts_[row];
    std::partial_sum(first, cumulative_.begin() + row_starts_[row + 1], first);
  }
}

bool FiniteStep::run(const Block& block) const {
  for (std::size_t i = 0; i < block.lanes; ++i) {
    const auto row = static_cast<std::int64_t>(block.x[i]);
    const std::size_t at =
        invert(cumulative_.data(), row_starts_[row], row_starts_[row + 1], block.z[i]);
    block.out[i] = columns_[at];
  }
  return true;
}

bool TableFunction::run(const Block& block) const {
  for (std::size_t i = 0; i < block.lanes; ++i) {
    block.out[i] = values_[static_cast<std::int64_t>(block.x[i])];
  }
  return true;
}

}  // namespace rarefit
