// A learned committor, and the twist of a chain's noise that goes with it.
#pragma once

#include <memory>
#include <vector>

#include "model/first_passage.hpp"
#include "twist/controller.hpp"
#include "twist/features.hpp"
#include "twist/tables.hpp"

namespace rarefit {

struct Guide {
  // An entry of the orthonormal directions in which the noise is pushed.
  struct Entry {
    double noise, direction, coefficient;
  };

  Features features;
  Controller controller;
  std::vector<Entry> entries;
  std::size_t directions;  // 0 leaves the noise to the table, or plain
  std::shared_ptr<Table> table;

  std::size_t controls() const { return controller.scales.size(); }
  bool fits(const Chain& chain) const {
    const auto exists = [&](const Entry& entry) {
      return entry.noise >= 0 && entry.noise < static_cast<double>(chain.noise_dim) &&
             entry.direction >= 0 && entry.direction < static_cast<double>(directions);
    };
    return features.fits(chain.dim) && features.size() == controller.network.inputs &&
           kPush + directions <= controls() && (!table || table->fits(chain)) &&
           std::all_of(entries.begin(), entries.end(), exists);
  }
};

}  // namespace rarefit
