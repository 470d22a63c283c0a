#!/usr/bin/env bash
# Writes a file with its #include "..." lines replaced by what they name, since an OpenCL driver
# takes one text. Paths start at the project's root.
#
#   scripts/join-includes.sh FILE OUTPUT
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)

awk -v root="$root" -v first="$1" '
  function join(name,    path, line, quoted, status) {
    path = root "/" name
    while ((status = (getline line <path)) > 0) {
      if (line ~ /^#include "/ && split(line, quoted, "\"")) join(quoted[2])
      else print line
    }
    if (status < 0) { print "Cannot read " path >"/dev/stderr"; exit 1 }
    close(path)
  }
  BEGIN { join(first) }' >"$2.part"
mv "$2.part" "$2"
