#!/bin/sh
# Verify what was sealed since the last run, and keep the newest seal if all is well.
# The first run, and one on the first day of a month, verify everything.
#
#   verify.sh SEALS_FILE [OPTION]...
set -eu
seals=$1
shift

if [ -s "$seals" ]; then
    kept=$(tail -n 1 "$seals")
    if [ "$(date +%d)" = 01 ]; then
        set -- --seal "$kept" "$@"
    else
        set -- --since "$kept" "$@"
    fi
fi
exec sagdb verify --keep "$seals" "$@"
