// Every kernel, for the tables that each back end builds.
#ifndef PIPEGPU_KERNELS_LIST_H
#define PIPEGPU_KERNELS_LIST_H

#define PIPEGPU_KERNELS(X)   \
  X(multiply)                \
  X(multiplyAndAdd)          \
  X(multiplyWithDots)        \
  X(addMultiple)             \
  X(cgStart)                 \
  X(cgUpdate)                \
  X(cgMultiplyWithSums)      \
  X(cgIterate)               \
  X(splitCgUpdate)           \
  X(splitCgMultiplyWithSums) \
  X(bcgsStart)               \
  X(bcgsHalfStep)            \
  X(bcgsMultiplyHalfStep)    \
  X(bcgsUpdate)              \
  X(bcgsMultiplyDirection)   \
  X(bcgsIterate)             \
  X(gmresStart)              \
  X(gmresMultiplyWithDots)   \
  X(gmresFinishDots)         \
  X(gmresOrthogonalise)      \
  X(gmresIterate)            \
  X(gmresCombine)

// Those of host_waves.h
#define PIPEGPU_HOST_KERNELS(HOST) \
  HOST(cgUpdateEdges)              \
  HOST(cgUpdateAndMultiply)        \
  HOST(bcgsHalfStepEdges)          \
  HOST(bcgsHalfStepAndMultiply)    \
  HOST(bcgsUpdateEdges)            \
  HOST(bcgsUpdateAndMultiply)      \
  HOST(gmresOrthogonaliseEdges)    \
  HOST(gmresOrthogonaliseAndMultiply)

#endif
