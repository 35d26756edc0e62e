#include "bindings/bindings.hpp"
#include "samplers/expansion.hpp"
#include "samplers/hamiltonian.hpp"

namespace rarefit::bindings {
namespace {

simd::RowGroups row_groups(const Array<>& rows, std::size_t dim) {
  require(rows.ndim() == 3 && static_cast<std::size_t>(rows.shape(1)) == dim + simd::kRowExtras &&
              rows.shape(2) == simd::kGroup,
          "the rows are not in groups of the right shape");
  return {rows.data(), rows.shape(0) * simd::kGroup, dim};
}

simd::GivenRows given_rows(const py::array_t<double>& x) {
  require(x.ndim() == 2, "the table must have two axes");
  const auto size = [&](int axis) { return static_cast<std::size_t>(x.shape(axis)); };
  const auto step = [&](int axis) {
    if (size(axis) < 2) return std::size_t{0};
    require(x.strides(axis) >= 0 && x.strides(axis) % 8 == 0, "the table's layout is not served");
    return static_cast<std::size_t>(x.strides(axis)) / 8;
  };
  return {x.data(), {}, {}, {}, size(0), size(1), step(0), step(1), 0};
}

simd::GivenRows given_rows(const py::array_t<double>& x, const Array<>& counts,
                           const Array<>& events, const Array<>& map) {
  simd::GivenRows rows = given_rows(x);
  require(counts.size() == x.shape(0) && events.size() == counts.size() && map.ndim() == 2 &&
              map.shape(0) > 1 && map.shape(1) == x.shape(1) + 1,
          "the counts or the map do not fit the table");
  rows.counts = counts.data(), rows.events = events.data(), rows.map = map.data();
  rows.dim = map.shape(0) - 1;
  return rows;
}

void register_passes(py::module_& module) {
  module.def("hash_rows", [](const py::array_t<double>& x) {
    const simd::GivenRows rows = given_rows(x);
    Array<std::uint64_t> hashes(rows.size);
    hash_rows(rows, hashes.mutable_data());
    return hashes;
  });
  module.def("likelihood", [](const py::array_t<double>& x, const Array<>& counts,
                              const Array<>& events, const Array<>& map, const Token& token) {
    const simd::GivenRows rows = given_rows(x, counts, events, map);
    py::gil_scoped_release release;
    return likelihood(rows, token);
  });
  module.def("expand", [](const py::array_t<double>& x, const Array<>& counts,
                          const Array<>& events, const Array<>& map, const Token& token) {
    const simd::GivenRows rows = given_rows(x, counts, events, map);
    const std::size_t size = simd::padded(rows.size);
    Array<> groups({size / simd::kGroup, rows.dim + simd::kRowExtras, simd::kGroup}), lengths(size);
    double *out = groups.mutable_data(), *out_lengths = lengths.mutable_data();
    {
      py::gil_scoped_release release;
      expand(rows, token, out, out_lengths);
    }
    return std::pair(groups, lengths);
  });
}

}  // namespace

void register_regression(py::module_& module) {
  register_passes(module);
  py::class_<Expansion>(module, "Expansion")
      .def(py::init([](const py::array_t<double>& x, const Array<>& counts, const Array<>& events,
                       const Array<>& map) {
             return std::make_unique<Expansion>(given_rows(x, counts, events, map));
           }),
           "x"_a.noconvert(), "counts"_a.noconvert(), "events"_a.noconvert(), "map"_a.noconvert(),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>(),
           py::keep_alive<1, 5>());
  py::class_<Remainder>(module, "Remainder")
      .def(py::init([](Expansion& all, const Array<>& heavy, const Array<std::uint32_t>& light,
                       const Array<>& cumulative, const Array<>& totals, const Counts& starts,
                       double shell_width) {
             require(totals.ndim() == 2 && totals.shape(1) + std::size_t{1} == starts.size() &&
                         light.size() == cumulative.size() &&
                         static_cast<std::size_t>(light.size()) == starts.back(),
                     "the strata do not fit the light rows");
             return Remainder{&all,
                              row_groups(heavy, all.dim()),
                              light.data(),
                              cumulative.data(),
                              starts,
                              totals.data(),
                              static_cast<std::size_t>(totals.shape(0)),
                              shell_width};
           }),
           "all"_a, "heavy"_a.noconvert(), "light"_a.noconvert(), "cumulative"_a.noconvert(),
           "totals"_a.noconvert(), "starts"_a, "shell_width"_a, py::keep_alive<1, 2>(),
           py::keep_alive<1, 3>(), py::keep_alive<1, 4>(), py::keep_alive<1, 5>(),
           py::keep_alive<1, 6>());
  py::class_<Hamiltonian>(module, "Hamiltonian")
      .def(py::init([](const Remainder& remainder, const Array<>& force, const Values& centre,
                       const Values& metric, double steps, double length, const Values& y,
                       const Key& key, std::uint64_t index) {
             const std::size_t dim = remainder.all->dim();
             require(centre.size() == dim && y.size() == dim && metric.size() == dim * dim,
                     "the metric does not fit the rows");
             return Hamiltonian(remainder, row_groups(force, dim), {centre, metric, steps, length},
                                y, key, index);
           }),
           "remainder"_a, "force"_a.noconvert(), "centre"_a, "metric"_a, "steps"_a, "length"_a,
           "y"_a, "key"_a, "index"_a, py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
      .def("advance",
           [](Hamiltonian& chain, std::size_t count, std::size_t gap, const Token& token) {
             Array<> points({count, chain.dim()});
             double* out = points.mutable_data();
             {
               py::gil_scoped_release release;
               chain.advance(count, gap, token, out);
             }
             return points;
           })
      .def_property_readonly("acceptance", [](const Hamiltonian& chain) {
        return chain.acceptance / chain.trajectories;
      });
}

}  // namespace rarefit::bindings
