#pragma once

#include <gtest/gtest.h>

#include <string>

#include "cuda/standin/standin.hpp"

namespace pipegpu::test {

inline testing::AssertionResult mentions(const std::string& text, const std::string& part) {
  if (text.find(part) != std::string::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "'" << part << "' is not in '" << text << "'";
}

// The calls of a driver function since this was made.
class Calls {
 public:
  explicit Calls(const char* name) : name_(name), before_(standin::callsOf(name)) {}
  long operator()() const { return standin::callsOf(name_) - before_; }

 private:
  const char* name_;
  long before_;
};

}  // namespace pipegpu::test
