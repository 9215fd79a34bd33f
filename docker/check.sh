#!/usr/bin/env bash
# Builds the Dockerfile without a Docker engine or a registry, then runs both levels as Apptainer would:
# an unknown uid, no writable home or install folder, and a read-only input.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
buildah() { command buildah --root "$work/storage" --runroot "$work/run" "$@"; }

mmdebstrap --quiet --variant=apt --include=python3,python3-venv,ca-certificates bookworm "$work/base.tar"
base=$(buildah from scratch)
buildah add --quiet "$base" "$work/base.tar" /
buildah config --env PIP_CERT=/etc/ssl/certs/ca-certificates.crt "$base"
buildah commit --quiet --rm "$base" hcbids-base

build=(bud --pull-never --volume /etc/ssl/certs:/etc/ssl/certs:ro)
buildah "${build[@]}" --build-arg BASE_IMAGE=hcbids-base --build-arg ATLAS_SOURCE=pip --tag hcbids .
[ "$(buildah inspect --format '{{.OCIv1.Config.User}} {{.OCIv1.Config.Entrypoint}}' hcbids)" = "1000 [hcbids]" ]
buildah images hcbids

# The recipe in docs/plugins.md, as it stands there.
awk '/^```$/ { inside = 0 } inside; /^```dockerfile$/ { inside = 1 }' docs/plugins.md >"$work/Dockerfile"
buildah "${build[@]}" --file "$work/Dockerfile" --tag hcbids-extended plugins/hcbids-example

container=$(buildah from --pull-never hcbids-extended)
install -d -m 777 "$work/data" "$work/out"
run() {
  buildah run --user 54321:54321 --env HOME=/nonexistent --env HCBIDS_OFFLINE=1 \
    --volume "$work/data:/data:$1" --volume "$work/out:/out" "$container" -- "${@:2}"
}
run rw python3 -c "import pathlib, hcbids.simulation.cohort as c; c.write_cohort(pathlib.Path('/data'), 10)"
run ro sh -c 'for folder in /opt/hcbids /data "$HOME"; do ! touch "$folder/probe" 2>/dev/null || exit 1; done'
run ro hcbids /data /out participant --estimator pearson tc tc-gaussian coskewness
run ro hcbids /data /out group --label-column diagnosis
test -s "$work/out/sub-01.html"
test -s "$work/out/group.html"
[ "$(cat "$work"/out/group/atlas-Brainnetome_*_scores.tsv | wc -l)" = 5 ]
echo "The container check passed."
