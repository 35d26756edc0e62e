#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstring>
#include <vector>

namespace rarefit::bindings {

namespace py = pybind11;
using namespace pybind11::literals;

template <class T = double>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class Derived, class Base>
using Shared = py::class_<Derived, Base, std::shared_ptr<Derived>>;

template <class T>
std::vector<T> to_vector(const Array<T>& array) {
  return {array.data(), array.data() + array.size()};
}

template <class T>
Array<T> to_array(const std::vector<T>& values) {
  return Array<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

inline void require(bool holds, const char* message) {
  if (!holds) throw py::value_error(message);
}

// The rows of a two-dimensional array, as structs of that many doubles.
template <class Row>
std::vector<Row> to_rows(const Array<>& array) {
  require(array.ndim() == 2 && array.shape(1) * sizeof(double) == sizeof(Row), "wrong row size");
  std::vector<Row> rows(static_cast<std::size_t>(array.shape(0)));
  if (!rows.empty()) std::memcpy(rows.data(), array.data(), rows.size() * sizeof(Row));
  return rows;
}

void register_random(py::module_& module);
void register_model(py::module_& module);
void register_kernels(py::module_& module);
void register_twist(py::module_& module);
void register_splitting(py::module_& module);
void register_sums(py::module_& module);
void register_heavy(py::module_& module);
void register_samplers(py::module_& module);
void register_smc(py::module_& module);

}  // namespace rarefit::bindings
