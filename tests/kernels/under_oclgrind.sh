#!/usr/bin/env bash
# Usage: under_oclgrind.sh OCLGRIND [its options] PROGRAM [arguments]
# Oclgrind leaves the exit status to the program, so this fails on any report in its log. A program
# that finds no device and asks for a skip fails too: the simulator is always there.
set -euo pipefail

log=$(mktemp)
trap 'rm -f "$log"' EXIT
# Unoptimised, so that every access in the text is checked, and because Oclgrind 21.10 takes the
# wrong branch of the two-bit switch that the optimiser makes of a slice's kind. Inlining would
# then leave an intrinsic that it does not know.
unoptimised="-cl-opt-disable -Dalways_inline=unused"
status=0
"$1" --log "$log" --max-errors 20 --check-api --data-races --uniform-writes \
  --build-options "$unoptimised" "${@:2}" || status=1
if [[ -s $log ]]; then
  echo "Oclgrind reports:"
  cat "$log"
  status=1
fi
exit "$status"
