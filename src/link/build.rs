//! The build script: lays the release binary out so that `run` keeps few of its pages in memory.
//!
//! The bridge executes a tenth of the binary, but Linux maps code in large pieces, so scattered
//! functions cost several megabytes. Nothing here changes what the program does.

use std::env;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=src/link");
    let variable = |name| env::var(name).unwrap_or_default();
    // A linker of the user's choice, such as mold or gold, may not understand the script.
    let own_linker = !variable("RUSTC_LINKER").is_empty()
        || !variable("MOLD_PATH").is_empty()
        || ["fuse-ld", "ld-path", "linker"]
            .iter()
            .any(|flag| variable("CARGO_ENCODED_RUSTFLAGS").contains(flag));
    let native_glibc =
        variable("TARGET") == variable("HOST") && variable("TARGET").contains("linux-gnu");
    if variable("PROFILE") != "release" || !native_glibc || own_linker {
        return;
    }
    println!(
        "cargo::rustc-link-arg-bins=-T{}/src/link/hot-code.ld",
        variable("CARGO_MANIFEST_DIR")
    );
    // Packed relocations save a megabyte that is read at every start. They need glibc 2.36.
    if variable("CARGO_CFG_TARGET_ARCH") == "x86_64" && glibc() >= Some((2, 36)) {
        println!("cargo::rustc-link-arg-bins=-Wl,-z,pack-relative-relocs");
    }
}

fn glibc() -> Option<(u32, u32)> {
    let output = Command::new("getconf")
        .arg("GNU_LIBC_VERSION")
        .output()
        .ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    let mut numbers = text.trim().strip_prefix("glibc ")?.split('.');
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}
