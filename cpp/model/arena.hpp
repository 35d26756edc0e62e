// Memory for the arrays that Numba's code makes in a step (_compile/arena.py). Each thread keeps
// the blocks that it has used, so that only its first steps reach the system's allocator.
#pragma once

#include <cstddef>
#include <cstdint>

namespace rarefit {

// As Numba's NRT_MemInfo_alloc_aligned, for alignments up to a cache line. Null if there is no
// memory. Numba's runtime gives the block back, on the same thread, through its allocator.
void* arena_allocate(std::size_t size, std::uint32_t alignment);

// How many blocks all arenas have taken from the system.
std::uint64_t arena_growths();

}  // namespace rarefit
