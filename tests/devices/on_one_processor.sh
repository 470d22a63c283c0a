#!/usr/bin/env bash
# Runs a command bound to the first processor that this process may use.
set -euo pipefail

first=$(sed -nE 's/^Cpus_allowed_list:\s*([0-9]+).*/\1/p' /proc/self/status)
taskset --cpu-list "$first" "$@"
