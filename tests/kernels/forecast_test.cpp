#include "policy/forecast.hpp"

#include <gtest/gtest.h>

namespace pipegpu::test {
namespace {

TEST(HostForecast, FollowsTheRecentRate) {
  Forecast forecast;
  forecast.note(0, 1e6);
  EXPECT_TRUE(std::isinf(forecast.iterationsLeft(1)));
  for (int iteration = 1; iteration <= 10; ++iteration)
    forecast.note(iteration, std::exp2(-iteration));
  EXPECT_NEAR(forecast.iterationsLeft(0x1p-30), 20, 1e-9);
  EXPECT_TRUE(std::isinf(forecast.iterationsLeft(0)));
  EXPECT_EQ(forecast.iterationsLeft(1), 0);
}

}  // namespace
}  // namespace pipegpu::test
