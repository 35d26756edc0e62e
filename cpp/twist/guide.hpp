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
  Features features;
  Controller controller;
  // The orthonormal directions in which the noise is pushed: a row for each noise, and a row for
  // each direction. Without any, the noise is left to the table, or plain.
  Sparse by_noise, by_direction;
  std::shared_ptr<Table> table;
  double longest;  // hold, whatever the controller says

  std::size_t directions() const { return by_direction.rows; }
  std::size_t controls() const { return controller.network.outputs; }
  bool fits(const Chain& chain) const {
    return features.fits(chain.dim) && features.size() == controller.network.inputs &&
           kPush + directions() <= controls() && (!table || table->fits(chain)) &&
           (directions() == 0 || by_noise.rows == chain.noise_dim);
  }
};

}  // namespace rarefit
