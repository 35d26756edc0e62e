// A traced function, as a list of calls that each fill some rows of lanes (_compile/lanes/).
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <string>
#include <utility>
#include <vector>

namespace rarefit {

// A row is named by a place: its offset in bytes, plus the number of the array that holds it. Those
// are the state, the noise, the result and this thread's scratch, from 0 to 3.
class Program {
 public:
  using Words = std::vector<std::int64_t>;
  // A place's address is bases[place % 8] + place.
  using Routine = void (*)(const std::int64_t* words, const std::uintptr_t* bases,
                           std::int64_t lanes);
  // One of NumPy's distributions, by the address of its C function.
  struct Draw {
    std::uintptr_t law;
    bool whole;  // whether it returns an integer
    std::size_t parameters;
    double a, b;
    double take(const void* generator) const;
  };

  // `doubts` is the place of a row that is 1 where Python would not go on as the program does, or
  // else is negative. Each lane takes the draws in turn, into the first rows of the scratch.
  Program(std::size_t stride, std::size_t scratch_rows, std::int64_t doubts,
          std::vector<Draw> draws)
      : stride_(stride), scratch_rows_(scratch_rows), doubts_(doubts), draws_(std::move(draws)) {}

  // In each of these the places of the results come before those of the arguments.
  void add_routine(Routine routine, const Words& words);
  void add_function(const std::string& name, const Words& places);
  // The entry at an index; and how many entries of a sorted table are below, or not above, a value.
  // The caller keeps the table.
  void add_lookup(const double* table, std::size_t size, const Words& places);
  void add_search(const double* table, std::size_t size, bool right, const Words& places);
  // The product of a matrix, stored by rows, and a vector.
  void add_product(const std::vector<double>& matrix, std::size_t rows, const Words& places);

  // A MachineCode::Pointer, whose arguments are the program. Returns 1 for a doubt.
  static std::int32_t run(const void* program, std::int64_t lanes, const double* x, const void* z,
                          double* out);

 private:
  struct Call {
    Routine routine;
    std::size_t first;
  };
  void add_with_table(Routine routine, const double* table, std::size_t size, const Words& places);
  void draw(const void* generator, double* rows, std::size_t lanes) const;

  std::size_t stride_, scratch_rows_;
  std::int64_t doubts_;
  std::vector<Draw> draws_;
  std::vector<Call> calls_;
  Words words_;
  std::deque<std::vector<double>> matrices_;
};

}  // namespace rarefit
