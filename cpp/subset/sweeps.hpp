// Gibbs sampling of a path's noise given failure, one noise at a time.
#pragma once

#include <vector>

#include "subset/limit_state.hpp"

namespace rarefit::subset {

// One sweep of each failing point, in place. A point is a path's steps in turn, each with
// `noise_dim` scores.
//
// Each score is drawn afresh, and kept if the path still fails. That hardly ever moves a big jump,
// so the largest few then take small steps, and swap their step's noise with another step's.
void sweep_scores(Evaluator& evaluate, Stream& stream, std::vector<double>& points,
                  std::size_t noise_dim, bool random_scan);

}  // namespace rarefit::subset
