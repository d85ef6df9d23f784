#!/bin/sh
# Makes the folder of a local add-on, with a ready file system for each architecture.
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
. "$root/deploy/release/common.sh"

usage() {
    echo "usage: $0 NEW_FOLDER [amd64|arm64]..." >&2
    exit 2
}

case ${1:-} in "" | -*) usage ;; esac
[ ! -e "$1" ] || usage
folder=$1
shift
[ $# -gt 0 ] || set -- amd64 arm64
for name; do
    choose_arch "$name"
    [ -n "$add_on_arch" ] || usage
    need_c_compiler
    need_rust_target
done

make_work_folder
arches=
for name; do
    choose_arch "$name"
    binary=$("$root/deploy/release/compile.sh" "$arch")
    "$root/deploy/release/root.sh" "$arch" "$binary" "$work/root-$add_on_arch.tar"
    gzip --force "$work/root-$add_on_arch.tar"
    arches=${arches:+$arches, }$add_on_arch
done

here=$root/deploy/home-assistant
# The store must not offer the add-on to a machine that the folder has no program for.
sed "s/^arch: .*/arch: [$arches]/" "$here/config.yaml" >"$work/config.yaml"
mkdir -p "$folder"
cp -R "$work"/* "$here/Dockerfile" "$here/DOCS.md" "$here/translations" "$folder"
