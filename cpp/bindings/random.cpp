#include <string>

#include "bindings/bindings.hpp"
#include "random/stream.hpp"

namespace rarefit::bindings {
namespace {

template <class Fill>
Values draw(const Key& key, std::uint64_t index, std::size_t n, Fill fill) {
  Values values(simd::padded(n));
  Stream stream(key, index);
  fill(stream, values.data());
  values.resize(n);
  return values;
}

}  // namespace

void register_random(py::module_& module) {
  module.attr("instruction_set") = simd::ops().name;
  py::list names;
  for (std::size_t i = 0; simd::available(i); ++i) names.append(simd::available(i)->name);
  module.attr("instruction_sets") = py::tuple(names);

  module.def("generator_state", [](const Key& key, std::uint64_t index, std::uint64_t lane) {
    const Generator generator = seed_generator(key, index, lane);
    return py::make_tuple(generator.a, generator.b, generator.c, generator.counter);
  });
  module.def("draw_uniform", [](const Key& key, std::uint64_t index, std::size_t n) {
    return draw(key, index, n, [n](Stream& stream, double* out) { stream.fill_uniform(out, n); });
  });
  module.def("draw_normal", [](const Key& key, std::uint64_t index, std::size_t n) {
    return draw(key, index, n, [n](Stream& stream, double* out) { stream.fill_normal(out, n); });
  });
  module.def("draw_erlang", [](const Key& key, std::uint64_t index, int count, std::size_t n) {
    return draw(key, index, n,
                [=](Stream& stream, double* out) { stream.fill_erlang(count, out, n); });
  });
  module.def("draw_normal_tail", [](const Key& key, std::uint64_t index, std::size_t n) {
    return py::make_tuple(ziggurat().width[0], draw(key, index, n, [n](Stream& s, double* out) {
                            for (std::size_t i = 0; i < n; ++i) out[i] = ziggurat().tail(s.scalar);
                          }));
  });
}

}  // namespace rarefit::bindings
