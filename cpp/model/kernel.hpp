// What the driver sees of a method: a way to turn one random stream into independent replicates.
#pragma once

#include <cstddef>
#include <cstdint>

#include "model/block.hpp"

namespace rarefit {

class Kernel {
 public:
  virtual ~Kernel() = default;

  // A replicate is a row of logarithms, the first being its estimate, and a row of plain numbers,
  // the first being its count of model steps. The others are the method's diagnostics.
  virtual std::size_t n_logs() const { return 1; }
  virtual std::size_t n_counts() const { return 1; }

  // Replicates too narrow to fill a block share one: stream i then gives the bundle() independent
  // replicates from number i x bundle(), each in lanes of its own.
  virtual std::size_t bundle() const { return 1; }
  virtual void run_bundle(Stream& stream, const Token& token, double* logs,
                          double* counts) const = 0;

  // Fills the rows of `count` bundles from `first`. `done` counts the complete bundles, and holds
  // when an exception cuts the run short.
  void run(const Key& key, std::uint64_t first, std::size_t count, const Token& token, double* logs,
           double* counts, std::size_t& done) const {
    for (done = 0; done < count; ++done) {
      Stream stream(key, first + done);
      const std::size_t row = done * bundle();
      run_bundle(stream, token, logs + row * n_logs(), counts + row * n_counts());
    }
  }
};

}  // namespace rarefit
