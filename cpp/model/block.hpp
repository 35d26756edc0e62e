// The one interface between kernels and models: a function of a block of states.
#pragma once

#include <atomic>
#include <cstddef>
#include <exception>
#include <limits>
#include <memory>

#include "random/stream.hpp"

namespace rarefit {

constexpr double kInf = std::numeric_limits<double>::infinity();

struct Cancelled {};

// Set from any thread to make the kernels that hold it unwind with Cancelled.
class Token {
 public:
  void cancel() { cancelled_.store(true, std::memory_order_relaxed); }
  bool cancelled() const { return cancelled_.load(std::memory_order_relaxed); }
  void check() const {
    if (cancelled()) throw Cancelled{};
  }

 private:
  std::atomic<bool> cancelled_{false};
};

// Stored by coordinate: coordinate j of lane i is x[j * stride + i], and likewise z and out.
struct Block {
  std::size_t lanes, stride;
  std::size_t dim, noise_dim;
  const double* x;
  const double* z;
  UserGenerator* generator;  // in place of z for a simulator that draws its own numbers
  double* out;
  double* scratch;
  const Token* token;

  // For a function of these states alone, which have so many coordinates if not all.
  Block of_states(const double* states, double* values, std::size_t coordinates = 0) const {
    const std::size_t rows = coordinates ? coordinates : dim;
    return {lanes, stride, rows, 0, states, nullptr, nullptr, values, nullptr, token};
  }
};

// A step, a drift, an observable or a predicate. Immutable, so threads may share one.
class BlockFunction {
 public:
  BlockFunction(std::size_t rows, bool finite)
      : rows_(rows), limit_(finite ? std::numeric_limits<double>::max() : kInf) {}
  virtual ~BlockFunction() = default;

  std::size_t rows() const { return rows_; }
  virtual std::size_t scratch_rows() const { return 0; }

  // Fills block.out, or throws an error that shows the state at fault.
  void operator()(const Block& block) const;

  // Fills block.out unchecked. False if the model raised an exception.
  virtual bool run(const Block& block) const = 0;

  // The same, and never throws for a fault of the model. It need not look into the cause.
  virtual bool attempt(const Block& block) const {
    try {
      return run(block);
    } catch (const std::exception&) {
      return false;
    }
  }

 protected:
  // Throws the best account of why the block failed, first in `lane` as far as `out` shows.
  virtual void explain(const Block& block, std::size_t lane) const;

 private:
  std::size_t rows_;
  double limit_;
};

using Function = std::shared_ptr<BlockFunction>;

enum class Noise { kNormal, kUniform, kGenerator };

struct Chain {
  Function step;
  std::size_t dim;
  Noise noise;
  std::size_t noise_dim;
  std::size_t width;   // lanes in a full block
  std::size_t stride;  // at least padded(width)
};

}  // namespace rarefit
