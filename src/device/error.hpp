#pragma once

#include <stdexcept>
#include <string>

namespace pipegpu {

// A failure with a message for the user. The boundary to PETSc maps its cause to an error code.
class Error : public std::runtime_error {
 public:
  enum class Cause { badArgument, unsupported, outOfMemory, device };

  Error(Cause cause, const std::string& message) : std::runtime_error(message), cause_(cause) {}
  Cause cause() const { return cause_; }

 private:
  Cause cause_;
};

}  // namespace pipegpu
