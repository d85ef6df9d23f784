#!/bin/sh
# Builds the Debian package, and prints its path. See docs/install.md.
set -eu

usage() {
    echo "usage: $0 [--arch amd64|arm64|armhf] [--binary FILE] [--output FOLDER]" >&2
    exit 2
}

root=$(cd "$(dirname "$0")/../.." && pwd)
native=$(dpkg --print-architecture)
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

case $arch in
    amd64) triple=x86_64-unknown-linux-gnu qemu=qemu-x86_64 ;;
    arm64) triple=aarch64-unknown-linux-gnu qemu=qemu-aarch64 ;;
    armhf) triple=armv7-unknown-linux-gnueabihf qemu=qemu-arm ;;
    *) usage ;;
esac

need() {
    command -v "$1" >/dev/null || { echo "$0: $1 is missing; install $2" >&2; exit 1; }
}
need dh debhelper
if [ "$arch" != "$native" ]; then
    gnu=$(dpkg-architecture --host-arch "$arch" --query DEB_HOST_GNU_TYPE 2>/dev/null)
    need "$gnu-gcc" "crossbuild-essential-$arch"
    need "$qemu" qemu-user
fi

if [ -z "$binary" ]; then
    need cargo Rust
    [ "$arch" = "$native" ] || set -- --target "$triple" --config "target.$triple.linker='$gnu-gcc'"
    messages=$(cargo build --release --locked --bin peakbridge --manifest-path "$root/Cargo.toml" \
        --message-format json-render-diagnostics "$@")
    binary=$(printf '%s\n' "$messages" | sed -n 's/.*"executable":"\([^"]*\)".*/\1/p')
fi

peakbridge() {
    if [ "$arch" = "$native" ]; then
        "$binary" "$@"
    else
        "$qemu" -L "/usr/$gnu" "$binary" "$@"
    fi
}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
stage=$work/peakbridge
mkdir -p "$stage/debian" "$stage/examples" "$output"
cp "$binary" "$stage/peakbridge"
cp -R "$root/README.md" "$root/docs" "$root/deploy/peakbridge.toml" "$stage"
cp -R "$root"/config/* "$stage/examples"
cp "$root"/deploy/debian/package/* "$root/deploy/systemd/peakbridge.service" "$stage/debian"
cp "$root/deploy/systemd/peakbridge.sysusers" "$stage/peakbridge.conf"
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
