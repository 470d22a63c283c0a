#!/usr/bin/env bash
# The GPU kit's report, from made-up records: kit_report_test.sh REPORT.AWK
set -euo pipefail

records() {
  printf 'machine\tA "card" \\ of some kind\ncheck\tkernels\tGPU\tfailed\texit status 1\n'
  local system pc rest
  while read -r system pc rest; do printf 'result\tstep\t%s\t%s\t%s\n' "$system" "$pc" "$rest"; done <<END
small gamg ,,rows,1000
small gamg cg,aijcusparse,iterations,9
small gamg cg,aijcusparse,seconds,0.012
small gamg pipecg,aijcusparse,iterations,9
small gamg pipecg,aijcusparse,seconds,0.008
small pipeamg-gpu cg,cuda:aijcusparse,iterations,12
small pipeamg-gpu cg,cuda:aijcusparse,seconds,0.002
small none cg,host,iterations,30
small none cg,host,seconds,0.00015
small none cg,host,residual,-nan
large gamg ,,rows,1000000
large gamg cg,aijcusparse,iterations,9
large gamg cg,aijcusparse,seconds,2
large pipeamg-gpu cg,cuda:aijcusparse,iterations,9
large pipeamg-gpu cg,cuda:aijcusparse,seconds,4
large gamg cg,aij,secon
END
}

report=$(records | awk -v format=md -f "$1")
for line in '| small | 1000 | 12 | 8 | 2 |  |  | 4 |' '| large | 1000000 | 2000 |  | 4000 |  |  | 0.5 |' \
  'The geometric mean of 1 gains, up to 100,000 rows: 4.00' '| small | 1000 |  |  |  |  | 5 |  |' \
  '| kernels | GPU | **failed** | exit status 1 |'; do
  grep -qxF "$line" <<<"$report" || { printf '%s\nlacks: %s\n' "$report" "$line"; exit 1; }
done

records | awk -v format=json -f "$1" | python3 -c '
import json, sys
report = json.load(sys.stdin)
assert report["machine"] == ["A \"card\" \\ of some kind"], report
assert [result["value"] for result in report["results"]][8:11] == [0.00015, None, 1000000], report
assert len(report["results"]) == 15, report'
