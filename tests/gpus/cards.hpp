// What the drivers of some GPUs report, by their makers' data sheets.
#pragma once

#include "device/gpu_profile.hpp"

namespace pipegpu::test {

struct Card {
  const char* name;
  GpuReport report;
  int cores;             // that run whole groups
  double peakBandwidth;  // of one die
};

using Maker = GpuReport::Maker;
inline constexpr Card a100 = {
    "A100", {Maker::nvidia, false, 108, 1.41e9, 80, 0, 2, 5120, 1.215e9}, 108, 1555e9};
inline constexpr Card cards[] = {
    a100,
    {"H100", {Maker::nvidia, false, 132, 1.98e9, 90, 0, 2, 5120, 2.619e9}, 132, 3350e9},
    {"RTX 4090", {Maker::nvidia, false, 128, 2.52e9, 89, 0, 64, 384, 10.501e9}, 128, 1008e9},
    {"MI250X", {Maker::amd, false, 110, 1.7e9, 9, 0, 0, 4096, 0}, 110, 1638e9},
    {"RX 7900 XTX", {Maker::amd, false, 48, 2.5e9, 11, 0, 0, 384, 0}, 96, 960e9},
    {"Max 1550", {Maker::intel, false, 512, 1.6e9, 0, 8, 0, 0, 0}, 64, 1638e9},
    {"UHD 630", {Maker::intel, true, 24, 1.15e9, 0, 8, 0, 0, 0}, 3, 42e9}};

}  // namespace pipegpu::test
