# The plugin on devices with limits and faults. Each test is a scenario of one program.
add_executable(device_scenarios scenario.cpp application_threads.cpp host_threads.cpp process.cpp)
target_link_libraries(device_scenarios PRIVATE pipegpu_test_support)
set(scenario "$<TARGET_FILE:device_scenarios>" -scenario)

set(bound "${CMAKE_CURRENT_SOURCE_DIR}/on_one_processor.sh")
pipegpu_add_backend_tests(NAME devices.threads BACKENDS host RANKS 1 2
  COMMAND ${scenario} host-threads)
pipegpu_add_backend_tests(NAME devices.threads-bound BACKENDS host RANKS 1 2
  COMMAND "${bound}" ${scenario} host-threads)
foreach(threads 1 64)
  pipegpu_add_backend_tests(NAME devices.threads-limit${threads} BACKENDS host RANKS 1 2
    COMMAND ${scenario} host-threads -pipegpu_threads ${threads})
endforeach()
pipegpu_add_backend_tests(NAME devices.threads-omp BACKENDS host
  COMMAND ${scenario} host-threads ENVIRONMENT OMP_NUM_THREADS=1)
pipegpu_add_test(NAME devices.short-solves LABELS host
  COMMAND ${scenario} short-solves-start-no-thread)

pipegpu_add_backend_tests(NAME devices.application-threads LABELS threads
  COMMAND ${scenario} application-threads)
pipegpu_add_backend_tests(NAME devices.fork BACKENDS host opencl-cpu COMMAND ${scenario} fork)
pipegpu_add_backend_tests(NAME devices.traps COMMAND ${scenario} traps)
pipegpu_add_test(NAME devices.signals LABELS host COMMAND ${scenario} signals)

if(NOT PIPEGPU_HAVE_OPENCL)
  pipegpu_add_skipped_test(devices.opencl "pipegpu was built without OpenCL")
  return()
endif()
# Side by side, both would compile the same kernels into an empty cache.
set_tests_properties(devices.application-threads.opencl-gpu PROPERTIES DEPENDS devices.traps.opencl-gpu)
find_package(OpenCL REQUIRED)
target_sources(device_scenarios PRIVATE
  mock_opencl.cpp opencl_choice.cpp opencl_failures.cpp opencl_limits.cpp)
target_link_libraries(device_scenarios PRIVATE OpenCL::OpenCL ${CMAKE_DL_LIBS})
set_target_properties(device_scenarios PROPERTIES ENABLE_EXPORTS ON)

# 64 is two teams of the usual size, which are slow to compile, so a quick run has CG alone.
pipegpu_add_test(NAME devices.group-limit64 LABELS opencl
  COMMAND ${scenario} device-group-limit -test_quick ENVIRONMENT POCL_MAX_WORK_GROUP_SIZE=64)
foreach(limit 12 1)
  pipegpu_add_test(NAME devices.group-limit${limit} LABELS opencl
    COMMAND ${scenario} device-group-limit ENVIRONMENT POCL_MAX_WORK_GROUP_SIZE=${limit})
endforeach()
pipegpu_add_test(NAME devices.kernel-group-limit LABELS opencl
  COMMAND ${scenario} kernel-group-limit)
pipegpu_add_test(NAME devices.shared-cache LABELS opencl
  COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/on_shared_cache.sh" ${scenario} standard-problem)

# These do not depend on the shape, so they take the one that compiles faster. A real CUDA device
# would be chosen before any mock.
function(add_mock_scenario name ranks)
  set(suffix "")
  if(ranks GREATER 1)
    set(suffix .np${ranks})
  endif()
  pipegpu_add_test(NAME devices.${name}${suffix} RANKS ${ranks} LABELS opencl TIMEOUT 300
    COMMAND ${scenario} ${name} -pipegpu_shape cpu -pipegpu_threads 1
    ENVIRONMENT CUDA_VISIBLE_DEVICES=-1)
endfunction()

foreach(name without-doubles doubles-second auto busy-gpu faulty-gpu faulty-preconditioner)
  add_mock_scenario(${name} 1)
endforeach()
foreach(name two-gpus one-rank-has-a-gpu)
  add_mock_scenario(${name} 2)
endforeach()
foreach(name out-of-memory failed-launch failed-transfer)
  add_mock_scenario(${name} 1)
  add_mock_scenario(${name} 2)
endforeach()
