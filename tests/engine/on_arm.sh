#!/bin/bash
# Checks the digests of all kernels on an emulated Arm CPU: on_arm.sh FOLDER [CASE ...]
#
# It needs Debian's apt and the package qemu-user-static, but no root. Python and the dependencies
# for Arm are downloaded into FOLDER. Emulation shows that the trajectories are the same as on
# x86-64. It says nothing about speed.

set -euo pipefail
mkdir -p "$1"
folder=$(realpath "$1")
shift
cd "$(dirname -- "$0")/../.."

if ! command -v qemu-aarch64-static > /dev/null; then
    echo "qemu-aarch64-static is missing. Install it with: apt-get install qemu-user-static" >&2
    exit 1
fi

arm_python() {
    qemu-aarch64-static -cpu neoverse-n1 -L "$folder/root" "$folder/root/usr/bin/python3" "$@"
}

if [[ ! -e $folder/root/complete ]]; then
    # These options give apt its own empty database, so that the system's is not touched.
    mkdir -p "$folder/apt/lists/partial" "$folder/apt/archives/partial" "$folder/root"
    touch "$folder/apt/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o Dir::State="$folder/apt" -o Dir::State::status="$folder/apt/status"
        -o Dir::Cache="$folder/apt" -o Debug::NoLocking=true -o APT::Sandbox::User="$(id -un)")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends python3 libstdc++6 libgomp1
    for package in "$folder"/apt/archives/*.deb; do
        dpkg -x "$package" "$folder/root"
    done
    [[ -e $folder/root/lib ]] || ln -s usr/lib "$folder/root/lib"
    touch "$folder/root/complete"
fi

if [[ pyproject.toml -nt $folder/wheels/complete ]]; then
    python -m pip install --quiet --upgrade --target "$folder/wheels" --only-binary :all: \
        --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 \
        --platform manylinux2014_aarch64 \
        --python-version "$(arm_python -c 'import sys; print(*sys.version_info[:2], sep=".")')" \
        --requirement <(python -c 'import tomllib
print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")')
    touch "$folder/wheels/complete"
fi

PYTHONPATH=$PWD:$folder/wheels MPIAPP_CACHE_DIR=$folder/kernels \
    arm_python -m tests.engine.digests "$@"
