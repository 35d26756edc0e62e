cmake_minimum_required(VERSION 3.20)
project(rarefit LANGUAGES CXX)

option(RAREFIT_WERROR "Treat compiler warnings as errors" OFF)
set(RAREFIT_SANITIZE "" CACHE STRING "Sanitizers for the kernels, as for -fsanitize=")

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

find_package(xsimd 14 CONFIG QUIET)
if(NOT xsimd_FOUND)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
            "import importlib.util as u; print(u.find_spec('pythran').submodule_search_locations[0])"
    OUTPUT_VARIABLE pythran_dir OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  if(NOT EXISTS "${pythran_dir}/xsimd/xsimd.hpp")
    message(FATAL_ERROR "xsimd was not found: install xsimd 14, or `pip install pythran==0.19.0`")
  endif()
  add_library(xsimd INTERFACE)
  target_include_directories(xsimd SYSTEM INTERFACE "${pythran_dir}")
endif()

# No fused multiply-add: every instruction set must round alike.
if(MSVC) # or clang-cl
  if(CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
    add_compile_options(/clang:-ffp-contract=off)
  elseif(MSVC_VERSION LESS 1930)
    message(FATAL_ERROR "Use Visual Studio 2022 or later: before that, /fp:precise fuses operations")
  endif()
  add_compile_options(/W4 /fp:precise /permissive- /bigobj $<$<BOOL:${RAREFIT_WERROR}>:/WX>)
  # What -Wall -Wextra do not ask for either: negated unsigned numbers, narrowing, padding, shadowing.
  add_compile_options(/wd4146 /wd4244 /wd4267 /wd4324 /wd4456 /wd4457 /wd4458 /wd4459)
  add_compile_definitions(_CRT_SECURE_NO_WARNINGS) # for getenv
  set(optimise /O2 /Ob3)
  set(enable_avx2 /arch:AVX2)
  set(enable_avx512 /arch:AVX512)
else()
  add_compile_options(-Wall -Wextra -Wpedantic -ffp-contract=off $<$<BOOL:${RAREFIT_WERROR}>:-Werror>)
  set(optimise -O3)
  set(enable_avx2 -mavx2)
  set(enable_avx512 -mavx512f)
endif()
include_directories(cpp)

# NO_EXTRAS: link-time optimisation must not move code between instruction sets.
pybind11_add_module(_core MODULE NO_EXTRAS
  cpp/bindings/finite.cpp
  cpp/bindings/heavy.cpp
  cpp/bindings/jumps.cpp
  cpp/bindings/learning.cpp
  cpp/bindings/model.cpp
  cpp/bindings/module.cpp
  cpp/bindings/program.cpp
  cpp/bindings/random.cpp
  cpp/bindings/regression.cpp
  cpp/bindings/samplers.cpp
  cpp/bindings/smc.cpp
  cpp/bindings/splitting.cpp
  cpp/bindings/subset.cpp
  cpp/bindings/sums.cpp
  cpp/bindings/twist.cpp)
# One unit, since most of their time goes on pybind11's own templates.
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)

add_library(kernels OBJECT
  cpp/finite/doob.cpp
  cpp/finite/elimination.cpp
  cpp/finite/listing.cpp
  cpp/finite/recursions.cpp
  cpp/model/arena.cpp
  cpp/model/functions.cpp
  cpp/model/gillespie.cpp
  cpp/model/particles.cpp
  cpp/model/process.cpp
  cpp/model/program.cpp
  cpp/random/ziggurat.cpp
  cpp/samplers/brownian.cpp
  cpp/samplers/exact_diffusion.cpp
  cpp/samplers/hamiltonian.cpp
  cpp/samplers/logistic.cpp
  cpp/samplers/rates.cpp
  cpp/samplers/remainder.cpp
  cpp/samplers/rescale.cpp
  cpp/samplers/tape.cpp
  cpp/simd/dispatch.cpp
  cpp/smc/bootstrap.cpp
  cpp/smc/cycles.cpp
  cpp/smc/record.cpp
  cpp/smc/regeneration.cpp
  cpp/smc/smc.cpp
  cpp/splitting/long_run.cpp
  cpp/splitting/origins.cpp
  cpp/splitting/splitting.cpp
  cpp/splitting/stage.cpp
  cpp/splitting/twisted.cpp
  cpp/splitting/watcher.cpp
  cpp/subset/failure.cpp
  cpp/subset/inputs.cpp
  cpp/subset/ladder.cpp
  cpp/subset/limit_state.cpp
  cpp/subset/mixture.cpp
  cpp/subset/sweeps.cpp
  cpp/sums/big_jump.cpp
  cpp/sums/conditioned.cpp
  cpp/sums/gibbs.cpp
  cpp/sums/region.cpp
  cpp/sums/tail_law.cpp
  cpp/sums/tilted_laws.cpp
  cpp/twist/branches.cpp
  cpp/twist/cells.cpp
  cpp/twist/committors.cpp
  cpp/twist/features.cpp
  cpp/twist/jump_walkers.cpp
  cpp/twist/legs.cpp
  cpp/twist/network.cpp
  cpp/twist/proposals.cpp
  cpp/twist/training.cpp
  cpp/twist/walkers.cpp)
set_target_properties(kernels PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(kernels PRIVATE xsimd)
target_link_libraries(_core PRIVATE kernels)

# The bindings hold no logic, and are left out so that a change of sanitizer is quick to build.
if(RAREFIT_SANITIZE)
  set(sanitize -fsanitize=${RAREFIT_SANITIZE} -fno-sanitize-recover=all)
  target_compile_options(kernels PRIVATE ${sanitize} -O0 -g1)
  target_link_options(_core PRIVATE ${sanitize})
endif()

# One object per instruction set. Always optimised: at -O0 the objects would share weak symbols,
# and the linker could hand wide instructions to a processor without them.
function(add_instruction_set name)
  add_library(ops_${name} OBJECT cpp/simd/ops.cpp)
  target_compile_definitions(ops_${name} PRIVATE RAREFIT_ISA=${name})
  target_compile_options(ops_${name} PRIVATE ${optimise} ${enable_${name}})
  target_link_libraries(ops_${name} PRIVATE xsimd)
  target_link_libraries(_core PRIVATE ops_${name})
endfunction()

add_instruction_set(baseline)
target_sources(ops_baseline PRIVATE cpp/simd/math.cpp)
if(RAREFIT_SANITIZE) # the sets share their source, so one of them will do
  if(RAREFIT_SANITIZE MATCHES "address")
    target_compile_options(ops_baseline PRIVATE -O1 -fsanitize=address)
  endif()
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_instruction_set(avx2)
  # Under MSVC, xsimd would otherwise take AVX2 to include fused multiply-add.
  target_compile_definitions(ops_avx2 PRIVATE XSIMD_DEFAULT_ARCH=xsimd::avx2)
  target_sources(ops_avx2 PRIVATE cpp/simd/math.cpp)
  add_instruction_set(avx512)
  target_compile_definitions(kernels PRIVATE RAREFIT_X86)
endif()

install(TARGETS _core DESTINATION rarefit)
