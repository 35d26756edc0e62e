#include "twist/cells.hpp"

#include <algorithm>
#include <cstddef>
#include <numeric>
#include <queue>
#include <utility>

#include "simd/ops.hpp"

namespace rarefit {
namespace {

struct Box {
  double size;
  std::size_t begin, end;              // among the points that shape the cells
  std::size_t other_begin, other_end;  // and among the rest
  std::size_t axis;
  float cut;

  bool operator<(const Box& other) const {
    return size < other.size || (size == other.size && begin < other.begin);
  }
};

}  // namespace

std::vector<std::int64_t> partition(std::vector<float> points, std::size_t dim, std::size_t count,
                                    std::size_t cells, std::size_t fewest, bool cover) {
  std::vector<std::uint32_t> order(points.size() / dim);
  std::iota(order.begin(), order.end(), 0u);
  points.resize(points.size() + simd::kFloats);
  const std::size_t step = dim + simd::kFloats;
  std::vector<float> measures(4 * step);
  const float *low = measures.data(), *high = low + step, *sums = high + step,
              *squares = sums + step;

  const auto measured = [&](Box box) {
    const std::size_t n = box.end - box.begin;
    box.size = 0;
    if (n < std::max<std::size_t>(fewest, 1)) return box;
    simd::ops().measure_points(measures.data(), step, points.data(), dim, &order[box.begin], n);
    const float* first = &points[order[box.begin] * dim];
    for (std::size_t j = 0; j < dim; ++j) {
      const double mean = sums[j] / static_cast<double>(n);
      const double size = cover ? high[j] - low[j] : squares[j] - mean * sums[j];
      const auto cut = static_cast<float>(cover ? low[j] + size / 2 : first[j] + mean);
      if (size > box.size && low[j] <= cut && cut < high[j]) {
        box.size = size, box.axis = j, box.cut = cut;
      }
    }
    return box;
  };

  std::priority_queue<Box> boxes;
  boxes.push(measured({0, 0, count, count, order.size(), 0, 0}));
  while (boxes.size() < cells && boxes.top().size > 0) {
    const Box box = boxes.top();
    boxes.pop();
    // Without a branch, and in an order that no library decides.
    const auto parted = [&](std::size_t begin, std::size_t end) {
      for (std::size_t i = begin; i < end; ++i) {
        const bool below = points[order[i] * dim + box.axis] <= box.cut;
        std::swap(order[i], order[begin]);
        begin += below;
      }
      return begin;
    };
    const std::size_t middle = parted(box.begin, box.end);
    const std::size_t other = parted(box.other_begin, box.other_end);
    boxes.push(measured({0, box.begin, middle, box.other_begin, other, 0, 0}));
    boxes.push(measured({0, middle, box.end, other, box.other_end, 0, 0}));
  }

  std::vector<std::int64_t> result(order.size());
  for (std::int64_t cell = 0; !boxes.empty(); boxes.pop(), ++cell) {
    const Box& box = boxes.top();
    for (std::size_t i = box.begin; i < box.end; ++i) result[order[i]] = cell;
    for (std::size_t i = box.other_begin; i < box.other_end; ++i) result[order[i]] = cell;
  }
  return result;
}

}  // namespace rarefit
