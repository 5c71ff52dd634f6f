cmake_minimum_required(VERSION 3.20...3.31)
project(cvxsec LANGUAGES CXX)

option(CVXSEC_AVX2 "On x86-64, build a second engine for CPUs with AVX2 and FMA" ON)
option(CVXSEC_THIS_CPU "Build only the engine that this CPU will use" OFF)
option(CVXSEC_SANITIZE "Build with the address and undefined-behaviour sanitizers, and Eigen's own checks" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Threads REQUIRED)
# On Windows, Python writes a pipe in the local code page, which garbles a folder such as José's.
execute_process(COMMAND "${Python_EXECUTABLE}" -X utf8 -m cmeel cmake ENCODING UTF-8
                OUTPUT_VARIABLE cmeel_prefix OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
execute_process(COMMAND "${Python_EXECUTABLE}" -X utf8 -m nanobind --cmake_dir ENCODING UTF-8
                OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(Eigen3 REQUIRED NO_MODULE HINTS "${cmeel_prefix}")
find_package(nanobind CONFIG REQUIRED)

# A machine without a compiler may have no archiver either. Zig brings its own.
if(NOT CMAKE_AR AND CMAKE_CXX_COMPILER MATCHES "zig(\\.exe)?$")
  set(CMAKE_CXX_ARCHIVE_CREATE "\"${CMAKE_CXX_COMPILER}\" ar qcs <TARGET> <OBJECTS>")
  set(CMAKE_CXX_ARCHIVE_FINISH "")
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS engine/*.cpp)

function(add_engine name)
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
  target_include_directories(${name} PRIVATE engine)
  target_link_libraries(${name} PRIVATE Eigen3::Eigen Threads::Threads)
  target_compile_definitions(${name} PRIVATE CVXSEC_MODULE=${name} EIGEN_DONT_PARALLELIZE)
  target_compile_options(${name} PRIVATE ${ARGN})
  # Parsing Eigen takes most of a file's time, so files are compiled in groups.
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 10)
  if(MSVC)
    # A group's Eigen templates exceed the sections that an object file has by default.
    target_compile_options(${name} PRIVATE /bigobj)
  else()
    target_compile_options(${name} PRIVATE -Wall -Wextra -fno-math-errno)
  endif()
  if(MINGW)
    # The same for its assembler. Python does not look for a compiler's own libraries on the PATH.
    target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wa,-mbig-obj>)
    target_link_options(${name} PRIVATE -static)
  endif()
  if(CVXSEC_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${sanitizers} -O1 -g1 -UNDEBUG -D_GLIBCXX_ASSERTIONS)
    target_link_options(${name} PRIVATE ${sanitizers})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION cvxsec)
endfunction()

if(CVXSEC_AVX2 AND CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  if(MSVC)
    set(avx2 /arch:AVX2)
  else()
    set(avx2 -mavx2 -mfma)
  endif()
endif()

if(CVXSEC_THIS_CPU AND avx2)
  include(CheckCXXSourceRuns)
  list(JOIN avx2 " " CMAKE_REQUIRED_FLAGS)
  check_cxx_source_runs([=[
    #include <immintrin.h>
    int main(int count, char**) {
      const __m256d x = _mm256_set1_pd(count);
      return _mm256_movemask_pd(_mm256_permute4x64_pd(_mm256_fmadd_pd(x, x, x), 27));
    }]=] runs_avx2)
endif()

# A wheel must run on any CPU of its platform, so cvxsec/numerics/native.py picks one of the two at import.
if(CVXSEC_THIS_CPU AND runs_avx2)
  add_engine(_engine ${avx2})
else()
  add_engine(_engine)
  if(avx2 AND NOT CVXSEC_THIS_CPU)
    add_engine(_engine_avx2 ${avx2})
  endif()
endif()
