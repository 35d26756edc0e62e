// What the driver sees of a method: a way to turn one random stream into one replicate.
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
  virtual std::size_t n_logs() const = 0;
  virtual std::size_t n_counts() const = 0;
  virtual void replicate(Stream& stream, const Token& token, double* logs,
                         double* counts) const = 0;

  // Fills a row for each of `count` replicates from `first`. `done` counts the complete rows, and
  // holds when an exception cuts the run short.
  void run(const Key& key, std::uint64_t first, std::size_t count, const Token& token, double* logs,
           double* counts, std::size_t& done) const {
    for (done = 0; done < count; ++done) {
      Stream stream(key, first + done);
      replicate(stream, token, logs + done * n_logs(), counts + done * n_counts());
    }
  }
};

}  // namespace rarefit
