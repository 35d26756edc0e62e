#include "twist/cells.hpp"

#include <algorithm>
#include <array>
#include <cstddef>
#include <numeric>
#include <queue>
#include <utility>

#include "compiler.hpp"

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
  // The coordinates are measured a run at a time, in registers.
  constexpr std::size_t kRun = 4;
  using Run = std::array<float, kRun>;
  points.resize(points.size() + kRun);

  const auto measured = [&](Box box) {
    const auto n = static_cast<double>(box.end - box.begin);
    box.size = 0;
    for (std::size_t axis = 0; axis < dim && box.end - box.begin >= fewest; axis += kRun) {
      Run first, sums{}, squares{};
      std::copy_n(&points[order[box.begin] * dim + axis], kRun, first.begin());
      Run low = first, high = first;
      for (std::size_t i = box.begin; i < box.end; ++i) {
        const float* point = &points[order[i] * dim + axis];
        RAREFIT_UNROLL(1)  // so that it is vectorised
        for (std::size_t j = 0; j < kRun; ++j) {
          const float x = point[j];
          low[j] = x < low[j] ? x : low[j], high[j] = x > high[j] ? x : high[j];
          sums[j] += x - first[j], squares[j] += (x - first[j]) * (x - first[j]);
        }
      }
      for (std::size_t j = 0; j < std::min(kRun, dim - axis); ++j) {
        const double size = cover ? high[j] - low[j] : squares[j] - sums[j] / n * sums[j];
        const auto cut = static_cast<float>(cover ? low[j] + size / 2 : first[j] + sums[j] / n);
        if (size > box.size && low[j] <= cut && cut < high[j]) {
          box.size = size, box.axis = axis + j, box.cut = cut;
        }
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
