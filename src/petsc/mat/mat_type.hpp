#pragma once

namespace pipegpu {

// Registers aijpipegpu, seqaijpipegpu and mpiaijpipegpu.
void registerMatTypes();

}  // namespace pipegpu
