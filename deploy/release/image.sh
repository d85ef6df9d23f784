#!/bin/sh
# Writes a container image in the format of `docker save`: image.sh ARCH BINARY FILE.tar
# With one layer and nothing to run, that takes no container engine and no privileges.
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
. "$root/deploy/release/common.sh"
choose_arch "$1"
need jq jq
make_work_folder

digest() {
    sha256sum "$1" | cut -d ' ' -f 1
}

"$root/deploy/release/root.sh" "$arch" "$2" "$work/layer.tar"

# Every command looks for peakbridge.toml in the working folder.
jq -n --arg platform "$platform" --arg version "$version" --arg layer "$(digest "$work/layer.tar")" '
    (now | todate) as $created | ($platform | split("/")) as [$architecture, $variant]
    | {
        os: "linux", $architecture, $variant, $created,
        config: {
            User: "10001",
            Env: ["PATH=/usr/bin", "PEAKBRIDGE_STATE_DIR=/var/lib/peakbridge"],
            Volumes: {"/var/lib/peakbridge": {}},
            WorkingDir: "/etc/peakbridge",
            Entrypoint: ["peakbridge"],
            Cmd: ["run"],
            Labels: {"org.opencontainers.image.version": $version}
        },
        rootfs: {type: "layers", diff_ids: ["sha256:\($layer)"]},
        history: [{$created, created_by: "deploy/release.sh"}]
    } | del(.variant | nulls)' >"$work/config"
config=$(digest "$work/config").json
mv "$work/config" "$work/$config"

# Docker and Podman agree on a name that starts with localhost, and look for it in no public registry.
jq -n --arg config "$config" --arg version "$version" '[{
    Config: $config,
    RepoTags: ["localhost/peakbridge:\($version, "latest")"],
    Layers: ["layer.tar"]
}]' >"$work/manifest.json"

# Podman 4.3 fails to load an archive that is compressed.
tar --create --file "$3" --directory "$work" --numeric-owner --owner 0 --group 0 \
    manifest.json "$config" layer.tar
