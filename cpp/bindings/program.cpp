#include "model/program.hpp"

#include <tuple>

#include "bindings/bindings.hpp"
#include "model/arena.hpp"

namespace rarefit::bindings {

void register_program(py::module_& module) {
  using Words = Program::Words;
  using Draws = std::vector<std::tuple<std::uintptr_t, bool, Values>>;
  py::class_<Program>(module, "Program")
      .def(py::init([](std::size_t stride, std::size_t scratch_rows, std::int64_t doubts,
                       const Draws& given) {
        std::vector<Program::Draw> draws;
        for (auto [law, whole, parameters] : given) {
          const std::size_t count = parameters.size();
          require(count <= 2, "a draw has at most two parameters");
          parameters.resize(2);
          draws.push_back({law, whole, count, parameters[0], parameters[1]});
        }
        return Program(stride, scratch_rows, doubts, std::move(draws));
      }))
      .def("add_routine",
           [](Program& program, std::uintptr_t routine, const Words& words) {
             program.add_routine(reinterpret_cast<Program::Routine>(routine), words);
           })
      .def("add_function", &Program::add_function)
      .def(
          "add_lookup",
          [](Program& program, const Array<>& table, const Words& places) {
            program.add_lookup(table.data(), table.size(), places);
          },
          "table"_a.noconvert(), "places"_a, py::keep_alive<1, 2>())
      .def(
          "add_search",
          [](Program& program, const Array<>& table, bool right, const Words& places) {
            program.add_search(table.data(), table.size(), right, places);
          },
          "table"_a.noconvert(), "right"_a, "places"_a, py::keep_alive<1, 2>())
      .def("add_product", &Program::add_product)
      .def_property_readonly("addresses", [](const Program& program) {
        return py::make_tuple(reinterpret_cast<std::uintptr_t>(&Program::run),
                              reinterpret_cast<std::uintptr_t>(&program));
      });
  module.attr("arena") =
      py::make_tuple(reinterpret_cast<std::uintptr_t>(&arena::lists),
                     reinterpret_cast<std::uintptr_t>(&arena::grow), arena::kPowers);
  module.def("arena_growths", arena::growths);
}

}  // namespace rarefit::bindings
