#!/bin/sh
# Builds the release files, and prints their folder. See docs/install.md.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
. "$root/deploy/release/common.sh"

usage() {
    echo "usage: $0 [--arch amd64|arm64|armhf]... [--output FOLDER]" >&2
    exit 2
}

arches=
output=$root/target/dist
while [ $# -gt 0 ]; do
    [ $# -ge 2 ] || usage
    case $1 in
        --arch)
            choose_arch "$2"
            case $arches in *"$arch"*) ;; *) arches="$arches $arch" ;; esac
            ;;
        --output) output=$2 ;;
        *) usage ;;
    esac
    shift 2
done
: "${arches:=amd64 arm64 armhf}"

# A missing tool is reported before the compiling, which takes minutes.
need jq jq
need dh debhelper
for name in $arches; do
    choose_arch "$name"
    need_c_compiler
    need_emulator
    need_rust_target
done

make_work_folder
# From here on, the arguments are the architectures that Home Assistant runs on.
set --
for name in $arches; do
    choose_arch "$name"
    binary=$("$root/deploy/release/compile.sh" "$arch")
    "$root/deploy/release/tarball.sh" "$arch" "$binary" "$work/peakbridge-$version-$arch.tar.gz"
    "$root/deploy/release/image.sh" "$arch" "$binary" "$work/peakbridge-$version-$arch-image.tar"
    "$root/deploy/debian/build.sh" --arch "$arch" --binary "$binary" --output "$work" >/dev/null
    [ -z "$add_on_arch" ] || set -- "$@" "$arch"
done
[ $# -eq 0 ] || "$root/deploy/home-assistant/assemble.sh" "$work/peakbridge-add-on" "$@"

sums=$(cd "$work" && find . -type f -printf '%P\n' | LC_ALL=C sort | xargs sha256sum)
echo "$sums" >"$work/SHA256SUMS"

# The output folder changes only once everything is built.
mkdir -p "$output"
[ $# -eq 0 ] || rm -rf "$output/peakbridge-add-on"
mv "$work"/* "$output"
echo "$output"
