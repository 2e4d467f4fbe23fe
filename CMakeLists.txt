cmake_minimum_required(VERSION 3.21)
project(vection LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
option(VECTION_WERROR "Treat warnings as errors" OFF)
option(VECTION_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

# cmeel-eigen unpacks its headers beside Python's packages, where CMake does not look by itself.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix'))"
  OUTPUT_VARIABLE EIGEN_PREFIX OUTPUT_STRIP_TRAILING_WHITESPACE)
find_path(EIGEN_INCLUDE Eigen/Core HINTS "${EIGEN_PREFIX}/include/eigen3" REQUIRED NO_CACHE)

file(GLOB SOURCES CONFIGURE_DEPENDS native/*.cpp)
nanobind_add_module(_native NOMINSIZE NB_SUPPRESS_WARNINGS ${SOURCES})
target_include_directories(_native SYSTEM PRIVATE "${EIGEN_INCLUDE}")
if(NOT MSVC)
  target_compile_options(_native PRIVATE -Wall -Wextra -fno-math-errno -fno-trapping-math -fopenmp-simd
                                         $<$<BOOL:${VECTION_WERROR}>:-Werror>)
endif()
if(VECTION_SANITIZE)
  # GCC's `undefined` leaves out a float that overflows its integer, which is how a NaN becomes an index.
  set(SANITIZERS -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  target_compile_options(_native PRIVATE ${SANITIZERS} -O1 -g1 -fno-omit-frame-pointer)
  target_link_options(_native PRIVATE ${SANITIZERS})
endif()
install(TARGETS _native LIBRARY DESTINATION vection)
