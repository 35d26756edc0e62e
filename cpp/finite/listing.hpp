// Lists the states of a jump process, in about the order of the likeliest path to each.
#pragma once

#include <cstdint>
#include <functional>
#include <queue>
#include <utility>
#include <vector>

#include "model/gillespie.hpp"
#include "model/state_index.hpp"

namespace rarefit {

// The start is first. Unless paths dwell, the target and the stopping set are not listed.
class Listing {
 public:
  enum Exit : std::int32_t { kWon = -1, kEnded = -2, kUnlisted = -3 };
  // In compressed rows; a column is a listed state or an Exit.
  struct Moves {
    std::vector<std::int64_t> firsts{0};
    std::vector<std::int32_t> columns;
    std::vector<double> rates;
  };

  // A state is passed over if, in every coordinate, a `crowd` of listed states have its value. So a
  // small one gives the likeliest ways far out (Lipovetzky and Geffner 2012).
  Listing(JumpPassage problem, double crowd);

  // Until it has so many states, or so many moves out of them, or there are no more.
  void grow(std::size_t states, std::size_t moves, const Token& token);
  std::vector<double> states() const;
  Moves moves() const;

 private:
  using Entry = std::pair<double, std::int32_t>;  // -log of a path's probability, and its end

  bool is_novel(const double* x);

  JumpPassage problem_;
  double crowd_;
  StateIndex met_, values_{2};  // the second, of pairs of a coordinate and a value
  std::vector<double> crowds_;
  std::vector<double> costs_;  // for each state met
  std::vector<std::int32_t> places_;
  std::vector<std::int32_t> listed_;
  Moves moves_;  // to states met
  std::priority_queue<Entry, std::vector<Entry>, std::greater<>> front_;
};

}  // namespace rarefit
