#!/usr/bin/env bash
# Rewrites hot-code.ld from the functions that the bridge executes in the cost benchmark.
# Needs valgrind. Run it when that benchmark's memory figure has crept up.
set -euo pipefail
cd "$(dirname "$0")/../.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

TEST_WRAPPER="valgrind --tool=callgrind --demangle=no --callgrind-out-file=$work/calls" \
    cargo bench --config profile.release.package.peakbridge.strip=false --bench bridge -- cost

{
    echo "/* The code that a running bridge needs, kept together. Written by hot-code.sh. */"
    echo "SECTIONS { .text.hot : { *("
    # A symbol's hash changes with every build, so it becomes a wildcard. That would also take in
    # the embedded broker's copies of generic functions. `.text*` takes in `.text.unlikely` too.
    sed -nE 's/^c?fn=\([0-9]+\) (_ZN[^ ]*17h)[0-9a-f]{16}E.*/.text*.\1*/p
             s/^c?fn=\([0-9]+\) (_R[A-Za-z0-9_]+).*/.text*.\1*/p' "$work/calls" |
        sed -E 's/Cs[A-Za-z0-9]+_/Cs*_/g; s/^/EXCLUDE_FILE(*mqtt5*) /' | LC_ALL=C sort -u
    echo ") } } INSERT BEFORE .text;"
} >src/link/hot-code.ld
