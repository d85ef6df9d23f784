# What the packaging scripts share. Each sets $root, the top of the repository, and then reads this.
# shellcheck shell=sh disable=SC2034,SC2154

# A strict umask would leave files that the service's user cannot read.
umask 022

fail() {
    echo "$0: $*" >&2
    exit 1
}

# need PROGRAM WHAT_TO_INSTALL
need() {
    command -v "$1" >/dev/null || fail "$1 is missing; install $2"
}

# Sets $work to a folder that is deleted when the script ends.
make_work_folder() {
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    trap 'exit 1' INT TERM
}

# Sets $arch, and the names that Rust, GCC, qemu, images and Home Assistant have for it.
choose_arch() {
    arch=$1
    case $arch in
        amd64)
            triple=x86_64-unknown-linux-gnu gnu=x86_64-linux-gnu qemu=qemu-x86_64
            platform=amd64 add_on_arch=amd64
            ;;
        arm64)
            triple=aarch64-unknown-linux-gnu gnu=aarch64-linux-gnu qemu=qemu-aarch64
            platform=arm64 add_on_arch=aarch64
            ;;
        armhf)
            triple=armv7-unknown-linux-gnueabihf gnu=arm-linux-gnueabihf qemu=qemu-arm
            platform=arm/v7 add_on_arch=
            ;;
        *)
            echo "$0: the architecture is amd64, arm64 or armhf, not '$arch'" >&2
            exit 2
            ;;
    esac
}

need_c_compiler() {
    if [ "$arch" = "$native" ]; then
        need "$gnu-gcc" build-essential
    else
        need "$gnu-gcc" "crossbuild-essential-$arch"
    fi
}

# Packaging runs the program, for its manual and its completions.
need_emulator() {
    [ "$arch" = "$native" ] || need "$qemu" qemu-user
}

has_target() {
    libraries=$("$1" --print target-libdir --target "$triple" 2>/dev/null) && [ -d "$libraries" ]
}

# Sets $cargo and $rustc. $CARGO and $RUSTC come first, then those on the PATH, then Debian's if
# they alone have the target.
choose_rust() {
    cargo=${CARGO:-cargo} rustc=${RUSTC:-rustc}
    if [ -z "${RUSTC:-}" ] && ! has_target rustc && has_target /usr/bin/rustc; then
        cargo=${CARGO:-/usr/bin/cargo} rustc=/usr/bin/rustc
    fi
    need "$cargo" "Rust, with rustup or as Debian's cargo-web"
    need "$rustc" "Rust, with rustup or as Debian's rustc-web"
}

need_rust_target() {
    choose_rust
    has_target "$rustc" || fail "$rustc cannot build for $arch; run 'rustup target add $triple'," \
        "or 'dpkg --add-architecture $arch' and install cargo-web and libstd-rust-web-dev:$arch"
}

run_cargo() {
    RUSTC=$rustc "$cargo" "$@" --locked --manifest-path "$root/Cargo.toml"
}

need dpkg "it, or build on Debian or Ubuntu"
native=$(dpkg --print-architecture)
version=$(sed -n '/^version = /{s/.*"\(.*\)"/\1/p;q}' "$root/Cargo.toml")
