#!/bin/sh
# Builds the Debian package, and prints its path. See docs/install.md.
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
. "$root/deploy/release/common.sh"

usage() {
    echo "usage: $0 [--arch amd64|arm64|armhf] [--binary FILE] [--output FOLDER]" >&2
    exit 2
}

arch=$native
binary=
output=$root/target/debian
while [ $# -gt 0 ]; do
    [ $# -ge 2 ] || usage
    case $1 in
        --arch) arch=$2 ;;
        --binary) binary=$(realpath -e "$2") ;;
        --output) output=$2 ;;
        *) usage ;;
    esac
    shift 2
done

choose_arch "$arch"
need dh debhelper
need_c_compiler
need_emulator
[ -n "$binary" ] || binary=$("$root/deploy/release/compile.sh" "$arch")

peakbridge() {
    if [ "$arch" = "$native" ]; then
        "$binary" "$@"
    else
        "$qemu" -L "/usr/$gnu" "$binary" "$@"
    fi
}

make_work_folder
stage=$work/peakbridge
mkdir -p "$stage/debian" "$stage/examples" "$output"
cp "$binary" "$stage/peakbridge"
cp -R "$root/README.md" "$root/docs" "$root/deploy/peakbridge.toml" "$stage"
cp -R "$root"/config/* "$stage/examples"
cp "$root"/deploy/debian/package/* "$root/deploy/systemd/peakbridge.service" "$stage/debian"
cp "$root/deploy/systemd/peakbridge.sysusers" "$stage/peakbridge.conf"
"$root/deploy/release/licenses.sh" "$arch" "$stage/third-party-licenses"
peakbridge man >"$stage/peakbridge.1"
mkdir "$stage/bash"
peakbridge completions bash >"$stage/bash/peakbridge"
peakbridge completions zsh >"$stage/_peakbridge"
peakbridge completions fish >"$stage/peakbridge.fish"

# dpkg sorts 1.0.0~rc.1, but not 1.0.0-rc.1, before 1.0.0.
version=$(peakbridge --version | cut -d ' ' -f 2 | tr - '~')
maintainer="${DEBFULLNAME:-The peakbridge maintainers} <${DEBEMAIL:-maintainers@peakbridge.example}>"
sed -i '/^Source:/r /dev/stdin' "$stage/debian/control" <<EOF
Maintainer: $maintainer
EOF
cat >"$stage/debian/changelog" <<EOF
peakbridge ($version) unstable; urgency=medium

  * Package of peakbridge $version.

 -- $maintainer  $(date -R -u -d "@${SOURCE_DATE_EPOCH:-$(date +%s)}")
EOF

# Cargo has done the compiling, so Debian's build dependencies and test step do not apply.
export DEB_BUILD_OPTIONS=nocheck
(cd "$stage" && dpkg-buildpackage --build=binary --no-sign --no-check-builddeps --host-arch "$arch" >&2)
package=peakbridge_${version}_$arch.deb
cp "$work/$package" "$output"
echo "$output/$package"
