#!/bin/sh
# Makes the folder of a local add-on. The Supervisor builds from that folder alone, so the source
# goes into it.
set -eu
if [ $# -ne 1 ] || [ -e "$1" ]; then
    echo "usage: $0 NEW_FOLDER" >&2
    exit 2
fi
here=$(cd "$(dirname "$0")" && pwd)
root=$here/../..

mkdir -p "$1/source"
cp -R "$here/config.yaml" "$here/Dockerfile" "$here/DOCS.md" "$here/run.sh" "$here/translations" \
    "$root/deploy/peakbridge.toml" "$1"
sed -n 's/^!//p' "$root/.dockerignore" | while read -r name; do
    cp -R "$root/$name" "$1/source"
done
