#!/usr/bin/env bash
# Runs pipegpu-compare as a user would.
# Usage: command_test.sh CASE [LAUNCHER...] PROGRAM
set -euo pipefail

case_name=$1
command=("${@:2}")
samples=$(cd "$(dirname "$0")/samples" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

fail() {
  echo "FAILED: $*"
  exit 1
}

# run STATUS ARGUMENTS...: leaves what was printed in the file `output`.
run() {
  local status=0
  echo "> pipegpu-compare ${*:2}"
  "${command[@]}" "${@:2}" >output 2>&1 </dev/null || status=$?
  cat output
  [[ $status == "$1" ]] || fail "exit status $status, not $1"
  ! grep -q 'PETSC ERROR' output || fail "a traceback was printed"
  ! grep -Eq '^\[ *[0-9]+\] *[0-9]+ bytes' output || fail "memory leaked"
}

run_on_host() { run "$@" -pipegpu_backend host -repeat 1; }

# once PATTERN [FILE]: exactly one line matches, however many ranks there are.
once() {
  [[ $(grep -Ec -- "$1" "${2:-output}") == 1 ]] || fail "expected one line that matches: $1"
}

test_model() {
  run_on_host 0 -model_size 15 -malloc_debug -malloc_dump
  once '225 rows, 1,457 nonzeros, symmetric'
  once '^  cg +stock PETSc +[0-9]+ .* 1\.00x$'
  once '^  pipecg-gpu +pipegpu host +[0-9]+ .*[0-9]x$'
  once '^(Use pipecg-gpu on host|Keep stock PETSc: no back end is clearly faster)'
  run_on_host 0 -model elasticity -model_size 3 -ksp_type pipebcgs-gpu -pc_type pbjacobi -ksp_rtoll 1
  once '^  bcgs +stock PETSc'
  once '^  pipebcgs-gpu +pipegpu host .*[0-9]x$'
  once 'nothing used these options: -ksp_rtoll$'
  for solver in fgmres minres; do
    run_on_host 0 -model_size 7 -ksp_type $solver
    once "^  pipe$solver-gpu +pipegpu host .*[0-9]x$"
  done
}

test_files() {
  gzip -c "$samples/symmetric.mtx" >packed
  run_on_host 0 packed -rhs "$samples/rhs.mtx" -solution x.mtx -csv table.csv -mat_block_size 2
  awk 'NR > 2 && ($1 - (NR - 2)) ^ 2 < 1e-8 { good++ } END { exit good != 4 }' x.mtx ||
    fail "the solution is not 1, 2, 3, 4: $(cat x.mtx)"
  once '^packed,4,10,[12],jacobi,cg,stock,ok,' table.csv
  once '^packed,4,10,[12],jacobi,pipecg-gpu,host,ok,' table.csv
  run_on_host 0 "$samples/general.mtx" -solution x.petsc
  once '^  pipegmres-gpu +pipegpu host .*[0-9]x$'
  run_on_host 0 "$samples/general.mtx" -rhs x.petsc -mat_type aijpipegpu
  once 'not symmetric; b from x.petsc'
}

test_search() {
  run 0 -model_size 15 -search -repeat 1 -csv table.csv -solution x.mtx
  once '^  pipecg-gpu +pipeamg-gpu +pipegpu auto +[0-9]+ .* ms$'
  once '^  cg +icc +stock PETSc +[0-9]+ .* ms$'
  [[ $(grep -c '^  Options  .*-ksp_type .*-pc_type ' output) == 3 ]] || fail "expected three choices"
  [[ $(grep -Ec '^  pipegpu  .*, true residual [0-9.]+e-[0-9]+, on CPU, ' output) == 3 ]] ||
    fail "expected the residual and the kernels of each choice"
  once ',speed_up,reason,first_seconds,new_values_seconds$' table.csv
  once ',gamg,cg,stock,ok,' table.csv
  once '^225 1$' x.mtx
  run 0 -search "$samples/general.mtx" -pc_type jacobi -repeat 1
  [[ $(grep -Ec '^  [a-z-]+ +jacobi ' output) == 4 ]] || fail "expected two solvers on each side"
  run 2 -model_size 31 -search -ksp_max_it 1 -repeat 1
  once '^  gmres +ilu +stock PETSc .* failed$'
  once '^  - gmres with ilu: failed with DIVERGED_ITS after 1 iteration'
  once '^One solve: a direct solver wins'
  run 2 -model_size 31 -search -ksp_type cg -ksp_max_it 1 -repeat 1
  once '^No solver solved this system'
}

test_advice() {
  run 0 -model_size 15 -ksp_type cg -pc_type redundant -repeat 1
  once '^  preonly +redundant +stock PETSc'
  ! grep -E '^  pipe.* redundant' output || fail "the same direct solver ran on both sides"
  run 0 -model_size 15 -search -pc_type pipeamg-gpu -pipegpu_threads 1 -pipegpu_replace -repeat 1 -ksp_view
  once '^  cg +gamg +stock PETSc'
  ! grep -E 'Stock PETSc .*pipeamg|threads may use|replaced by' output || fail "stock is not stock"
  run 0 "$samples/symmetric.mtx" -search -mat_block_size 2 -repeat 1
  once '^  cg +pbjacobi, blocks +stock PETSc'
  ! grep -E '^  Options .*(block_size|pbjacobi)|^  (Stock PETSc|pipegpu)  .*blocks' output ||
    fail "the advice rests on the block size"
  run 0 "$samples/symmetric.mtx" -search -mat_block_size 2 -pc_type gamg -repeat 1 -ksp_view
  if ! grep -q 'rows=4, cols=4$' output || ! grep -q 'rows=4, cols=4, bs=2$' output; then
    fail "expected runs with the block size and without"
  fi
}

test_extreme_scale() {
  awk '/^%/ || !sized++ { print; next } { print $1, $2, $3 "e-200" }' "$samples/symmetric.mtx" >tiny.mtx
  run_on_host 0 tiny.mtx
  once '^Note +the matrix has entries up to [0-9]e-200'
  run_on_host 0 tiny.mtx -rhs "$samples/rhs.mtx" -solution x.mtx
  awk 'NR > 2 && ($1 / 1e200 - (NR - 2)) ^ 2 < 1e-8 { good++ } END { exit good != 4 }' x.mtx ||
    fail "the solution is not 1e200 times 1, 2, 3, 4: $(cat x.mtx)"
}

test_several_sides() {
  mkdir m
  cp "$samples/symmetric.mtx" m/m.mtx
  awk 'NR == 1 { print } NR == 2 { print "4 3" } NR > 2 { b = b $1 "\n"; twice = twice 2 * $1 "\n" }
       END { printf "%s0\n0\n0\n0\n%s", b, twice }' "$samples/rhs.mtx" >m/m_b.mtx
  tar czf m.tar.gz m
  run_on_host 0 m.tar.gz -solution x.mtx
  once 'b from m.tar.gz, 3 columns'
  awk 'NR > 2 && ($1 - (NR < 7 ? NR - 2 : NR < 11 ? 0 : 2 * (NR - 10))) ^ 2 < 1e-7 { good++ }
       END { exit good != 12 }' x.mtx || fail "the solutions are wrong: $(cat x.mtx)"
}

test_no_convergence() {
  run_on_host 2 -model_size 15 -ksp_max_it 2 -solution x.mtx
  once '^  pipecg-gpu +pipegpu host +2 .* failed$'
  once 'stock cg: DIVERGED_ITS'
  once '^No solver solved this system'
  [[ ! -e x.mtx ]] || fail "an unconverged vector was saved as the solution"
}

test_absent_backends() {
  OCL_ICD_VENDORS=$scratch OCL_ICD_FILENAMES='' CUDA_VISIBLE_DEVICES=-1 run 0 -model_size 7 -repeat 1
  once 'pipegpu host .*[0-9]x$'
  once 'pipegpu opencl .* unavailable$'
  once 'pipegpu cuda .* unavailable$'
  ! grep -q 'Available:' output || fail "the notes repeat the list of devices"
}

test_bad_file() {
  sed 's/-1\.25/-1,25/' "$samples/symmetric.mtx" >commas.mtx
  run 1 commas.mtx -malloc_debug -malloc_dump
  once "^pipegpu-compare: commas.mtx:5: '-1,25' has a comma"
}

# ILU refuses the last row, which only the last rank owns.
test_error_on_one_rank() {
  printf '%s\n' '%%MatrixMarket matrix coordinate real general' '4 4 5' \
    '1 1 1' '2 2 1' '3 3 1' '3 4 1' '4 3 1' >hole.mtx
  run 1 hole.mtx -pc_type bjacobi
  once '^pipegpu-compare: .*missing diagonal'
}

test_mistakes() {
  cp "$samples/general.mtx" a.mtx
  run 1 -log_view a.mtx
  once 'put the matrix before the options'
  run 1 a.mtx -solution ./a.mtx
  once 'is an input'
  cmp a.mtx "$samples/general.mtx"
  run 1 a.mtx -csv absent/table.csv
  once 'absent/table.csv: cannot write: No such file'
  run 1 a.mtx -ksp_type tfqmr
  once 'choose cg, bcgs, gmres, fgmres or minres'
  run 1 a.mtx -pc_type jacoby
  once '^pipegpu-compare: .*jacoby'
  run 1 a.mtx -pipegpu_backend metal
  once "unknown back end 'metal'"
  run 1 -model_size 0
  once 'needs a positive whole number'
}

test_information() {
  run 0 --help
  once '^Usage: pipegpu-compare'
  run 0 -list_devices
  grep -qi host output || fail "the host back end is not listed"
}

"test_$case_name"
