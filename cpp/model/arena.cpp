#include "model/arena.hpp"

#include <atomic>
#include <new>
#include <utility>

namespace rarefit::arena {
namespace {

constexpr std::align_val_t kAlignment{alignof(Block)};

void put_back(Block* block, void*) { block->next = std::exchange(*block->list, block); }

// Numba's NRT_ExternalAllocator, should its runtime ever be the one to free a block.
const struct {
  void *allocate, *reallocate;
  void (*free)(Block*, void*);
  void* data;
} kAllocator{nullptr, nullptr, put_back, nullptr};

struct Lists {
  Block* first[kPowers] = {};
  ~Lists() {
    for (Block* block : first) {
      while (block) ::operator delete(std::exchange(block, block->next), kAlignment);
    }
  }
};

std::atomic<std::size_t> made{0};

}  // namespace

Block** lists() {
  thread_local Lists own;
  return own.first;
}

Block* grow(std::size_t power) {
  ++made;
  void* memory =
      ::operator new(sizeof(Block) + (std::size_t{1} << power), kAlignment, std::nothrow);
  if (!memory) return nullptr;
  void* data = static_cast<Block*>(memory) + 1;
  return new (memory) Block{0, nullptr, nullptr, data, 0, &kAllocator, nullptr, lists() + power};
}

std::size_t growths() { return made; }

}  // namespace rarefit::arena
