#!/bin/sh
# Packs the whole file system of an image: root.sh ARCH BINARY FILE.tar
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
. "$root/deploy/release/common.sh"
choose_arch "$1"
binary=$2
archive=$3
need readelf binutils
make_work_folder
stage=$work/root
doc=$stage/usr/share/doc/peakbridge
licenses=$doc/third-party-licenses

install -D "$binary" "$stage/usr/bin/peakbridge"
"$root/deploy/release/licenses.sh" "$arch" "$licenses"
cp "$root"/LICENSE-* "$doc"

installed() {
    [ "$(dpkg-query --show --showformat '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]
}

# Records the licence of a package that the image takes files from, and where its source is.
credit() {
    installed "$1" || fail "$1 is missing; install it"
    copyright=/usr/share/doc/${1%:*}/copyright
    [ -f "$copyright" ] || fail "$copyright is missing; reinstall $1 with its documentation"
    cp "$copyright" "$licenses/${1%:*}.txt"
    dpkg-query --show --showformat \
        '${Package} ${Version}, from the source package ${source:Package} ${source:Version}\n' \
        "$1" >>"$licenses/system-packages.txt"
}
credit tzdata
credit ca-certificates
# The copyright files refer to these texts.
cp -RL /usr/share/common-licenses "$stage/usr/share"

# The target's own packages get security updates, so they go before the cross compiler's copies.
for package in libc6 libgcc-s1; do
    if installed "$package:$arch"; then package=$package:$arch; else package=$package-$arch-cross; fi
    credit "$package"
    dpkg-query --listfiles "$package" >>"$work/libraries"
done

# copy_library NAME PATH_IN_THE_IMAGE
copy_library() {
    file=$(grep -m 1 "/$1\$" "$work/libraries") || fail "$1 is in neither libc6 nor libgcc-s1"
    install -D "$file" "$stage$2"
}
LC_ALL=C readelf --program-headers --dynamic "$binary" >"$work/elf"
loader=$(sed -n 's/.*program interpreter: \(.*\)]/\1/p' "$work/elf")
copy_library "${loader##*/}" "$loader"
sed -n 's/.*(NEEDED).*\[\(.*\)]/\1/p' "$work/elf" | while read -r library; do
    [ "$library" = "${loader##*/}" ] || copy_library "$library" "/lib/$gnu/$library"
done

# Since 2.34, the C library itself reads /etc/hosts and asks DNS. Older ones load modules for that.
grep -q GLIBC_2.34 "$stage/lib/$gnu/libc.so.6" || fail "an image needs glibc 2.34 or later"
mkdir -p "$stage/etc/peakbridge" "$stage/etc/ssl/certs" "$stage/tmp" "$stage/var/lib/peakbridge"
echo 'hosts: files dns' >"$stage/etc/nsswitch.conf"
printf '%s\n' root:x:0:0::/:/sbin/nologin \
    peakbridge:x:10001:10001::/var/lib/peakbridge:/sbin/nologin >"$stage/etc/passwd"
printf '%s\n' root:x:0: dialout:x:20:peakbridge peakbridge:x:10001: >"$stage/etc/group"

# This machine's own bundle may hold private authorities, which must not travel with the image.
awk 1 /usr/share/ca-certificates/mozilla/*.crt >"$stage/etc/ssl/certs/ca-certificates.crt"

cp -R /usr/share/zoneinfo "$stage/usr/share"
rm -rf "$stage/usr/share/zoneinfo/posix" "$stage/usr/share/zoneinfo/right"
ln -s /usr/share/zoneinfo/Etc/UTC "$stage/etc/localtime"

pack() {
    tar --file "$archive" --directory "$stage" --sort name --numeric-owner "$@"
}
pack --create --owner 0 --group 0 --mode u=rwX,go=rX --anchored \
    --exclude ./tmp --exclude ./var/lib/peakbridge .
pack --append --owner 0 --group 0 --mode 1777 ./tmp
pack --append --owner 10001 --group 10001 --mode 750 ./var/lib/peakbridge
