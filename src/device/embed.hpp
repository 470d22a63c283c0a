#pragma once

// Defines `const char symbol[]` as the bytes of a file and a final zero. The build gives the
// assembler the folders to search.
#define PIPEGPU_EMBED(symbol, path)                                        \
  __asm__(".pushsection .rodata\n.balign 16\n.local " #symbol "\n" #symbol \
          ":\n"                                                            \
          ".incbin \"" path "\"\n.byte 0\n.popsection");                   \
  extern "C" __attribute__((visibility("hidden")))                         \
  const char symbol[]  // NOLINT(bugprone-macro-parentheses)
