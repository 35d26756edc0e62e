#include "model/arena.hpp"

#include <atomic>
#include <new>

namespace rarefit {
namespace {

constexpr std::size_t kLine = 64;
constexpr int kLargestKept = 24;  // as a power of two

// Numba's NRT_ExternalAllocator and NRT_MemInfo, to which an arena adds two fields.
struct Allocator {
  void* allocate;
  void* reallocate;
  void (*free)(void* block, void* arena);
  void* arena;
};

struct alignas(kLine) Header {
  std::size_t references;
  void* destructor;
  void* destructor_data;
  void* data;
  std::size_t size;
  Allocator* allocator;
  Header* next;
  int power;
};

std::atomic<std::uint64_t> growths{0};

class Arena {
 public:
  ~Arena() {
    for (Header*& list : unused_) {
      while (Header* block = list) {
        list = block->next;
        release(block);
      }
    }
  }

  Header* take(std::size_t size) {
    if (size >> 62) return nullptr;
    const int power = 64 - __builtin_clzll(size | (kLine - 1));
    Header* block = power <= kLargestKept ? unused_[power] : nullptr;
    if (block) {
      unused_[power] = block->next;
    } else if (!(block = grow(size, power))) {
      return nullptr;
    }
    block->references = 1;
    block->size = size;
    return block;
  }

 private:
  Header* grow(std::size_t size, int power) {
    ++growths;
    const std::size_t room = power <= kLargestKept ? std::size_t{1} << power : size;
    void* memory = ::operator new(sizeof(Header) + room, std::align_val_t{kLine}, std::nothrow);
    if (!memory) return nullptr;
    void* data = static_cast<Header*>(memory) + 1;
    return new (memory) Header{0, nullptr, nullptr, data, 0, &allocator_, nullptr, power};
  }

  static void give_back(void* memory, void* arena) {
    Header* block = static_cast<Header*>(memory);
    if (block->power > kLargestKept) return release(block);
    Header*& list = static_cast<Arena*>(arena)->unused_[block->power];
    block->next = list;
    list = block;
  }

  static void release(Header* block) { ::operator delete(block, std::align_val_t{kLine}); }

  Allocator allocator_{nullptr, nullptr, give_back, this};
  Header* unused_[kLargestKept + 1] = {};
};

}  // namespace

void* arena_allocate(std::size_t size, std::uint32_t) {
  thread_local Arena arena;
  return arena.take(size);
}

std::uint64_t arena_growths() { return growths; }

}  // namespace rarefit
