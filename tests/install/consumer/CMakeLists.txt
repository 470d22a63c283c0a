# A user's project, which finds an installed pipegpu or fetches one.
cmake_minimum_required(VERSION 3.21)
project(consumer LANGUAGES C)

if(PIPEGPU_URL)
  include(FetchContent)
  FetchContent_Declare(pipegpu GIT_REPOSITORY "${PIPEGPU_URL}" GIT_TAG main)
  FetchContent_MakeAvailable(pipegpu)
else()
  find_package(pipegpu 0.1 REQUIRED)
endif()

add_executable(linked linked.c)
target_link_libraries(linked PRIVATE pipegpu::pipegpu)
