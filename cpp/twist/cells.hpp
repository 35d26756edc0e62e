// Cuts a cloud of points into boxes, by halving the largest again and again.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace rarefit {

// Returns the cell of each point. Only the first `count` shape the cells, of which there are at
// most `cells`; none with fewer than `fewest` is cut. For a `cover` the largest cell is the widest,
// however few points it has. Otherwise it has the most of their variance.
std::vector<std::int64_t> partition(std::vector<float> points, std::size_t dim, std::size_t count,
                                    std::size_t cells, std::size_t fewest, bool cover);

}  // namespace rarefit
