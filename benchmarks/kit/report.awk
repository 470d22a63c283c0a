# Turns the records of `run` into a report: awk -v format=md|json -f report.awk FILE...
#
# Fields are parted by tabs:
#   machine  TEXT
#   check    STEP NAME OUTCOME DETAIL
#   result   STEP SYSTEM PC SOLVER,CONTENDER,METRIC,VALUE

BEGIN {
  FS = "\t"
  sideCount = split("aijcusparse pipelined cuda:aijcusparse aij host", sides, " ")
  classical["pipecg"] = "cg"
  classical["pipebcgs"] = "bcgs"
  classical["pgmres"] = "gmres"
  stockOf["pipeamg-gpu"] = "gamg"
  stockOf["pipeilu-gpu"] = "ilu"
  split("seconds kept_seconds first_seconds", timings, " ")
  split("new values,the same matrix,a first solve", timingNames, ",")
}

function quoted(text,  i, c, result) {
  for (i = 1; i <= length(text); ++i) {
    c = substr(text, i, 1)
    result = result (c == "\\" || c == "\"" ? "\\" c : c < " " ? " " : c)
  }
  return "\"" result "\""
}
function field(name, text) { return quoted(name) ": " quoted(text) }
function list(name, item) { json[name] = json[name] (json[name] == "" ? "" : ",") "\n    " item }

$1 == "machine" {
  list("machine", quoted($2))
  machine = machine "- " $2 "\n"
}

$1 == "check" {
  list("checks", "{" field("step", $2) ", " field("name", $3) ", " field("outcome", $4) ", " field("detail", $5) "}")
  gsub(/\|/, "/", $5)
  checks = checks "| " $2 " | " $3 " | " ($4 == "failed" ? "**failed**" : $4) " | " $5 " |\n"
}

$1 == "result" && split($5, part, ",") == 4 {
  list("results", "{" field("step", $2) ", " field("system", $3) ", " field("pc", $4) ", " \
    field("solver", part[1]) ", " field("contender", part[2]) ", " field("metric", part[3]) \
    ", \"value\": " (part[4] ~ /^-?[0-9]/ ? part[4] : "null") "}")
  if ($3 == "") {
    if (part[2] == "cuda") machine = machine sprintf("- The GPU's %s: %.3g\n", part[3], part[4])
  } else if (part[2] == "") {
    if (part[3] == "rows") rows[$3] = part[4] + 0
  } else {
    solver = part[1] in classical ? classical[part[1]] : part[1]
    value[$4, solver, $3, part[1] in classical ? "pipelined" : part[2], part[3]] = part[4] + 0
    if (!(($4, solver) in raced)) races[++raceCount] = $4 SUBSEP solver
    raced[$4, solver]
    if (!($3 in isListed)) systems[++systemCount] = $3
    isListed[$3]
  }
}

# Zero if there is none. Stock PETSc answers our own preconditioners with its nearest.
function timeOf(pc, solver, name, side, metric,  key) {
  if (pc in stockOf && side ~ /^(aij|pipelined)/) pc = stockOf[pc]
  key = pc SUBSEP solver SUBSEP name SUBSEP side
  if (!((key, metric) in value) || value[key, "iterations"] == 0) return 0
  return pc == "none" ? 1e6 * value[key, metric] / value[key, "iterations"] : 1e3 * value[key, metric]
}

function cell(number) { return " " (number == 0 ? "" : sprintf(number < 1000 ? "%.3g" : "%.0f", number)) " |" }

function table(title, pc, solver, metric,  s, i, time, line, peer, gain, logs, gains) {
  print "\n### " title "\n"
  print "| System | Rows | aijcusparse | aijcusparse, pipelined | pipegpu, GPU | Stock, one core | pipegpu, all cores | Gain on the GPU |"
  print "|---|---|---|---|---|---|---|---|"
  for (s = 1; s <= systemCount; ++s) {
    line = "| " systems[s] " | " rows[systems[s]] " |"
    for (i = 1; i <= sideCount; ++i) line = line cell(time[i] = timeOf(pc, solver, systems[s], sides[i], metric))
    peer = time[2] && (!time[1] || time[2] < time[1]) ? time[2] : time[1]
    gain = time[3] ? peer / time[3] : 0
    print line cell(gain)
    if (gain && rows[systems[s]] <= 100000) {
      logs += log(gain)
      ++gains
    }
  }
  if (gains) printf "\nThe geometric mean of %d gains, up to 100,000 rows: %.2f\n", gains, exp(logs / gains)
}

END {
  if (format == "json") {
    printf "{\n  \"machine\": [%s],\n  \"checks\": [%s],\n  \"results\": [%s]\n}\n", json["machine"], json["checks"], json["results"]
    exit
  }
  print "# pipegpu on this machine\n\n" machine "\n## Checks\n\n| Step | What | Outcome | |\n|---|---|---|---|\n" checks
  if (raceCount) print "## Times\n\nA gain is over the faster aijcusparse. An empty cell was not run, or did not converge."
  for (r = 1; r <= raceCount; ++r) {
    split(races[r], race, SUBSEP)
    if (race[1] == "none") table(race[2] ": microseconds an iteration", "none", race[2], "seconds")
    for (t = 1; race[1] != "none" && t <= 3; ++t)
      table(race[2] " with " race[1] ", " timingNames[t] ": milliseconds to 1e-8", race[1], race[2], timings[t])
  }
}
