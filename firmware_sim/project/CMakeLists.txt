# In your own project: add_subdirectory(THIS_FOLDER), then target_link_libraries(YOUR_TARGET PRIVATE ionocast).
cmake_minimum_required(VERSION 3.13...3.31)
project(ionocast LANGUAGES C)

set(IONOCAST_SATELLITES 40 CACHE STRING "Satellites that the table of corrections is sized for, 1 to 500")
option(IONOCAST_HARMONICS "Add the cap and trapezium models" OFF)
option(IONOCAST_ARCS "Add corrections that stand alone" OFF)
option(IONOCAST_AUTH "Add ionocast_set_key" OFF)
option(IONOCAST_RANGES "Add range corrections" OFF)
option(IONOCAST_PHASE "Add the delay for phase" OFF)
option(IONOCAST_CARRIER "Add carrier corrections" OFF)
option(IONOCAST_TRACKER "Add the position engine and the whole tracker, with the parts that they need" OFF)
if(IONOCAST_TRACKER)
    set(IONOCAST_RANGES ON)
    set(IONOCAST_PHASE ON)
    set(IONOCAST_CARRIER ON)
endif()

file(GLOB sources CONFIGURE_DEPENDS c/ionocast*.c)
add_library(ionocast STATIC ${sources})
target_include_directories(ionocast PUBLIC c)
target_compile_features(ionocast PUBLIC c_std_99)
# PUBLIC, because the options change the size of ionocast_t for every file that includes the header.
target_compile_definitions(ionocast PUBLIC
    IONOCAST_SATELLITES=${IONOCAST_SATELLITES}
    IONOCAST_HARMONICS=$<BOOL:${IONOCAST_HARMONICS}>
    IONOCAST_ARCS=$<BOOL:${IONOCAST_ARCS}>
    IONOCAST_AUTH=$<BOOL:${IONOCAST_AUTH}>
    IONOCAST_RANGES=$<BOOL:${IONOCAST_RANGES}>
    IONOCAST_PHASE=$<BOOL:${IONOCAST_PHASE}>
    IONOCAST_CARRIER=$<BOOL:${IONOCAST_CARRIER}>
)
if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang" AND NOT MSVC)
    # So that the linker's --gc-sections can drop what is never called.
    target_compile_options(ionocast PRIVATE -Wall -Wextra -ffunction-sections -fdata-sections)
endif()

# Link this into a test build of your firmware to run `ionocast bench` on the board.
add_library(ionocast_bench STATIC EXCLUDE_FROM_ALL bench/bench_device.c)
target_include_directories(ionocast_bench PUBLIC bench)
target_link_libraries(ionocast_bench PUBLIC ionocast)

# RTCM 2.3 for a stock GNSS module.
if(IONOCAST_RANGES)
    file(GLOB bridge_sources CONFIGURE_DEPENDS bridge/ionocast*.c)
    add_library(ionocast_bridge STATIC EXCLUDE_FROM_ALL ${bridge_sources})
    target_include_directories(ionocast_bridge PUBLIC bridge)
    target_link_libraries(ionocast_bridge PUBLIC ionocast)
endif()

# A module's raw measurements in, positions out. Unlike the rest, it uses floating point.
if(IONOCAST_TRACKER)
    file(GLOB tracker_sources CONFIGURE_DEPENDS position/ionocast*.c tracker/ionocast*.c)
    add_library(ionocast_tracker STATIC ${tracker_sources})
    target_include_directories(ionocast_tracker PUBLIC position tracker)
    target_link_libraries(ionocast_tracker PUBLIC ionocast)
    if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang" AND NOT MSVC)
        target_compile_options(ionocast_tracker PRIVATE
            -Wall -Wextra -fno-math-errno -ffunction-sections -fdata-sections)
        target_link_libraries(ionocast_tracker PUBLIC m)
    endif()
endif()

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR AND NOT CMAKE_CROSSCOMPILING)
    add_executable(example example.c)
    target_link_libraries(example PRIVATE ionocast)
    add_executable(bench_device bench/bench_main.c)
    target_link_libraries(bench_device PRIVATE ionocast_bench)
    if(IONOCAST_RANGES AND UNIX)
        add_executable(bridge_example bridge/example/main.c bridge/example/board_posix.c)
        target_link_libraries(bridge_example PRIVATE ionocast_bridge)
    endif()
    if(IONOCAST_TRACKER AND UNIX)
        add_executable(tracker_example tracker/example/main.c)
        target_link_libraries(tracker_example PRIVATE ionocast_tracker)
    endif()
endif()
