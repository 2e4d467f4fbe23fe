cmake_minimum_required(VERSION 3.21)
project(vection LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
option(VECTION_WERROR "Treat warnings as errors" OFF)
option(VECTION_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# cmeel-eigen unpacks its headers beside Python's packages, where CMake does not look by itself.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix'))"
  OUTPUT_VARIABLE EIGEN_PREFIX OUTPUT_STRIP_TRAILING_WHITESPACE)
find_path(EIGEN_INCLUDE Eigen/Core HINTS "${EIGEN_PREFIX}/include/eigen3" REQUIRED NO_CACHE)

file(GLOB SOURCES CONFIGURE_DEPENDS native/*.cpp)
function(add_kernels name)
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS ${SOURCES})
  target_include_directories(${name} SYSTEM PRIVATE "${EIGEN_INCLUDE}")
  target_link_libraries(${name} PRIVATE Threads::Threads)
  set_property(SOURCE native/module.cpp PROPERTY COMPILE_DEFINITIONS "VECTION_MODULE=$<TARGET_PROPERTY:NAME>")
  # Vectors are passed only within the module, so it does not matter that their ABI depends on the instructions.
  target_compile_options(${name} PRIVATE -Wall -Wextra -Wno-psabi -fno-math-errno -fno-trapping-math -fopenmp-simd
                                         $<$<BOOL:${VECTION_WERROR}>:-Werror> ${ARGN})
  if(VECTION_SANITIZE)
    # GCC's `undefined` leaves out a float that overflows its integer, which is how a NaN becomes an index.
    set(SANITIZERS -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${SANITIZERS} -O1 -g1 -fno-omit-frame-pointer)
    target_link_options(${name} PRIVATE ${SANITIZERS})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION vection)
endfunction()

# src/vection/_native.py picks one when it is imported.
add_kernels(_portable)
if(CMAKE_SYSTEM_NAME STREQUAL "Linux" AND CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  add_kernels(_avx2 -mavx2 -mfma)
  # GCC 12 sees Eigen load four doubles from a vector of three, in a branch that never runs.
  set_source_files_properties(native/imu.cpp native/lens.cpp native/poses.cpp PROPERTIES COMPILE_OPTIONS -Wno-array-bounds)
endif()
