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
  X(cgTurn)                  \
  X(classicalCgMove)         \
  X(classicalCgPrecondition) \
  X(classicalCgTurn)         \
  X(classicalCgMultiply)     \
  X(bcgsStart)               \
  X(bcgsHalfStep)            \
  X(bcgsMultiplyHalfStep)    \
  X(bcgsUpdate)              \
  X(bcgsMultiplyDirection)   \
  X(bcgsTurn)                \
  X(bcgsIterate)             \
  X(gmresStart)              \
  X(gmresScale)              \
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
