// Block functions that need no Python.
#pragma once

#include <atomic>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "model/block.hpp"

namespace rarefit {

// A fault of the model, found while a kernel ran.
struct ModelFault : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Lane `lane` of x, shortened, for a message.
std::string describe_state(const double* x, std::size_t dim, std::size_t stride, std::size_t lane);

// A function of the state alone, applied to a list of states, each stored whole.
class Applied {
 public:
  // A null function is the identity. `stride` is the one that the function was built for.
  Applied(Function function, std::size_t dim, std::size_t stride)
      : function_(std::move(function)), dim_(dim), stride_(stride) {}
  std::size_t dim() const { return dim_; }
  std::size_t rows() const { return function_ ? function_->rows() : dim_; }
  std::size_t width() const { return stride_ - simd::kGroup; }
  void operator()(const double* states, std::size_t count, const Token& token, double* out) const;

 private:
  Function function_;
  std::size_t dim_, stride_;
};

// NumPy's bitgen_t, and the functions through which a Generator draws.
struct BitGenerator {
  UserGenerator* state;
  std::uint64_t (*next_uint64)(UserGenerator*);
  std::uint32_t (*next_uint32)(UserGenerator*);
  double (*next_double)(UserGenerator*);
  std::uint64_t (*next_raw)(UserGenerator*);

  static BitGenerator of(UserGenerator* user);
};

// Machine code for a loop over a block, built for the block's stride.
class MachineCode {
 public:
  // `z` is the noise, or NumPy's bitgen_t. Returns 0, or a number for what stopped some lane.
  using Pointer = std::int32_t (*)(const void* arguments, std::int64_t lanes, const double* x,
                                   const void* z, double* out);

  MachineCode(Pointer code, const void* arguments) : code_(code), arguments_(arguments) {}
  std::int32_t operator()(const Block& block) const;

  // Takes another build of the same function, even while threads run this one.
  void adopt(const MachineCode& other) { code_ = other.code_.load(); }

 private:
  std::atomic<Pointer> code_;
  const void* arguments_;
};

// Picks the few lanes of a run that are worth a second opinion: ever more seldom, but sooner for a
// result beyond all that were picked before, as in a rare event's target. Threads may share one;
// a race only picks a block more or less.
class LaneSampler {
 public:
  std::vector<std::size_t> pick(const Block& block);

 private:
  std::atomic<std::uint64_t> seen_{0}, last_{0};
  std::atomic<double> least_{kInf}, most_{-kInf};
};

// An Euler-Maruyama step. Term t adds coefficient x diffusion[entry] x z[noise] to coordinate
// `row`; without a diffusion function the middle factor is 1.
class EulerStep final : public BlockFunction {
 public:
  struct Term {
    std::size_t row, noise, entry;
    double coefficient;
  };

  EulerStep(Function drift, double dt, Function diffusion, std::vector<Term> terms);
  std::size_t scratch_rows() const override { return diffusion_ ? diffusion_->rows() : 0; }
  bool run(const Block& block) const override;

 private:
  void explain(const Block& block, std::size_t lane) const override;

  Function drift_, diffusion_;
  double dt_;
  std::vector<Term> terms_;
};

// A step of a finite chain by inversion, from its matrix in compressed rows that sum to 1.
class FiniteStep final : public BlockFunction {
 public:
  FiniteStep(std::vector<std::int64_t> row_starts, std::vector<double> columns,
             std::vector<double> probabilities);
  bool run(const Block& block) const override;

 private:
  std::vector<std::int64_t> row_starts_;
  std::vector<double> columns_, cumulative_;
};

// An observable of a finite chain, as one value a state.
class TableFunction final : public BlockFunction {
 public:
  explicit TableFunction(std::vector<double> values)
      : BlockFunction(1, false), values_(std::move(values)) {}
  bool run(const Block& block) const override;

 private:
  std::vector<double> values_;
};

}  // namespace rarefit
