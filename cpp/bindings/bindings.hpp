#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <vector>

namespace rarefit::bindings {

namespace py = pybind11;
using namespace pybind11::literals;

template <class T = double>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class T>
std::vector<T> to_vector(const Array<T>& array) {
  return {array.data(), array.data() + array.size()};
}

inline void require(bool holds, const char* message) {
  if (!holds) throw py::value_error(message);
}

void register_random(py::module_& module);
void register_model(py::module_& module);
void register_kernels(py::module_& module);
void register_sums(py::module_& module);

}  // namespace rarefit::bindings
