cmake_minimum_required(VERSION 3.18)
project(snc_examples C)

# An installed snc if there is one, else the checkout that this folder is in.
if(NOT TARGET snc::snc)
  find_package(snc CONFIG QUIET)
endif()
if(NOT TARGET snc::snc)
  add_subdirectory(.. snc)
endif()

add_compile_options(-Wall -Wextra -Werror -pedantic)
set(CMAKE_C_STANDARD 99)

if(CMAKE_SYSTEM_NAME STREQUAL "Generic")
  add_subdirectory(cortex_m4)
  return()
endif()

foreach(example mesh router tokens)
  add_executable(${example} ${example}.c)
  target_link_libraries(${example} PRIVATE snc::snc)
endforeach()

include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER AND NOT CMAKE_CROSSCOMPILING)
  enable_language(CXX)
  add_executable(transfer transfer.cpp)
  target_compile_features(transfer PRIVATE cxx_std_17)
  target_compile_options(transfer PRIVATE -fno-exceptions)
  target_link_libraries(transfer PRIVATE snc::snc)
endif()
