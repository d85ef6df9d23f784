#!/bin/sh
# Compiles the program for one architecture, and prints its path: compile.sh ARCH
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
. "$root/deploy/release/common.sh"
choose_arch "$1"
need jq jq
need_c_compiler
need_rust_target

set --
if [ "$arch" != "$native" ]; then
    set -- --target "$triple" --config "target.$triple.linker='$gnu-gcc'"
    # ring has C and assembly in it, and would take a $CC that is meant for this machine.
    export "CC_$(echo "$triple" | tr - _)=$gnu-gcc"
fi
messages=$(run_cargo build --release --bin peakbridge --message-format json-render-diagnostics "$@")
printf '%s\n' "$messages" | jq -r '.executable // empty'
