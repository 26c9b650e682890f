#!/bin/bash
#SBATCH --job-name=dopt-stream
#SBATCH --cpus-per-task=16
#SBATCH --mem=3G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
# Usage: sbatch nightly.sbatch DATA_FOLDER RESULT_FOLDER [FLAG]...

data=${1:?give the data folder}
results=${2:?give the result folder}
restarts=${SLURM_RESTART_COUNT:-0}
max_restarts=10

flags=()
has_work_dir=false
for flag in "${@:3}"; do
    # After a requeue, --fresh would discard the work that the job came back to finish.
    if [[ $flag == --fresh ]] && ((restarts > 0)); then
        continue
    fi
    if [[ $flag == --work-dir || $flag == --work-dir=* ]]; then
        has_work_dir=true
    fi
    flags+=("$flag")
done

# Jobs that shared a work folder would discard each other's state, so it is named after both paths.
if ! $has_work_dir; then
    digest=$(realpath -m -- "$data" "$results" | sha256sum)
    flags+=(--work-dir "${SCRATCH:?}/dopt-state/$(basename -- "$data")-${digest:0:12}")
fi

read_report() {
    cat -- "$results/report.json" 2>/dev/null
}

# Prints the number or the flat object that the report $1 has under the key $2, and nothing for null.
field() {
    local pattern="\"$2\": ([-+.e0-9]+|[{][^}]*[}])"
    [[ $1 =~ $pattern ]] && echo "${BASH_REMATCH[1]}"
}

# Whether the report $1 has no relaxation left to solve. Bash cannot compare fractions, but sort can.
is_solved() {
    local relaxation
    relaxation=$(field "$1" relaxation) || return 0
    printf '%s\n' "$(field "$relaxation" max_violation)" "$(field "$1" tol)" | LC_ALL=C sort -g -C
}

earlier_report=$(read_report)
dopt-stream --input "$data" --output "$results" "${flags[@]}" &
program=$!

# Slurm sends USR1 before the time limit, and TERM for scancel. Either makes the program save and stop.
warned=false
cancelled=false
stop_program() {
    signalled=true
    kill -TERM "$program" 2>/dev/null
}
trap 'warned=true; stop_program' USR1
trap 'cancelled=true; stop_program' TERM

# A signal ends `wait` while the program is still saving.
signalled=true
while $signalled; do
    signalled=false
    wait "$program"
    status=$?
done

if ((status != 5)) || $cancelled || ! $warned; then
    exit "$status"
fi

# A search or a proof goes on from saved state too, but the report does not show how far it has come.
report=$(read_report)
if [[ $report != "$earlier_report" ]]; then
    if is_solved "$report"; then
        if ((restarts >= max_restarts)); then
            echo "Not requeued: the time limit only shortened the search or the proof, and the results are written." >&2
            exit 0
        fi
    elif [[ $(field "$report" relaxation) == "$(field "$earlier_report" relaxation)" ]]; then
        echo "Not requeued: this run got no further than the last. Give sbatch a longer --time." >&2
        exit 5
    fi
fi
if ((restarts >= max_restarts)); then
    echo "Not requeued: the job is unfinished after $restarts restarts. Submit it again, with a longer --time." >&2
    exit 5
fi
scontrol requeue "$SLURM_JOB_ID"
exit 5
