// The functions of `math` and NumPy over a row of lanes, for traced models.
#pragma once

#include <cstddef>

namespace rarefit::simd {

// A function of one argument ignores b. `out` must be apart from both. A lane's result depends on
// no other lane, and arrays are padded as for Ops.
using RowFunction = void (*)(double* out, const double* a, const double* b, std::size_t n);

struct NamedFunction {
  const char* name;  // null in the last of a table
  RowFunction function;
};

// Null if there is none of that name.
RowFunction row_function(const char* name);

}  // namespace rarefit::simd
