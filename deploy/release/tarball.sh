#!/bin/sh
# Packs the program with its service, manual and licences: tarball.sh ARCH BINARY FILE.tar.gz
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
. "$root/deploy/release/common.sh"
choose_arch "$1"
make_work_folder

name=peakbridge-$version-$arch
install -D "$2" "$work/$name/peakbridge"
cp -R "$root/README.md" "$root"/LICENSE-* "$root/docs" "$root/config" \
    "$root/deploy/peakbridge.toml" "$root"/deploy/systemd/* "$work/$name"
"$root/deploy/release/licenses.sh" "$arch" "$work/$name/third-party-licenses"
tar --create --gzip --file "$3" --directory "$work" --sort name \
    --numeric-owner --owner 0 --group 0 --mode u=rwX,go=rX "$name"
