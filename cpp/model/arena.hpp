// Memory for the arrays that Numba's code makes in a step. Each thread keeps the blocks that it has
// used, in a list for each power of two, so only its first steps reach the system's allocator.
// The code itself takes blocks from the lists and puts them back: see _compile/arena.py.
#pragma once

#include <cstddef>

namespace rarefit::arena {

constexpr int kPowers = 25;  // larger arrays are left to Numba

// Numba's NRT_MemInfo, and two more fields. The data follow it.
struct alignas(64) Block {
  std::size_t references;
  void *destructor, *destructor_data, *data;
  std::size_t size;
  const void* allocator;  // null in Numba's own
  Block* next;
  Block** list;
};

// This thread's lists of unused blocks.
Block** lists();

// A new block of 2^power bytes, for this thread; null if there is no memory.
Block* grow(std::size_t power);

// How many blocks all threads have made.
std::size_t growths();

}  // namespace rarefit::arena
