#!/bin/sh
# Sets up Windows Python under Wine, with the project's dependencies: `install.sh FOLDER HOST_PYTHON`.
set -eu
folder="$1" python="$2"

has() { command -v "$1" >/dev/null 2>&1; }

missing=""
has wine || missing="$missing wine wine64"
has x86_64-w64-mingw32-gcc || missing="$missing gcc-mingw-w64-x86-64-win32"
# shellcheck disable=SC2086  # a word per package
sh .ci/apt-install $missing
if ! has micromamba; then
    echo "Windows Python comes from conda-forge. Install micromamba, and run this again." >&2
    exit 1
fi

rm -rf "$folder"
mkdir -p "$folder"
folder="$(cd "$folder" && pwd)"
micromamba create --quiet --yes --prefix "$folder/python" --channel conda-forge --platform win-64 python=3.11
x86_64-w64-mingw32-gcc -shared -o "$folder/python/bcryptprimitives.dll" tests/windows/prng.c -ladvapi32

# pip judges "only on Windows" by this machine, so colorama is named.
packages="$folder/python/Lib/site-packages"
"$python" -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --no-warn-conflicts --no-compile \
    --target "$packages" --upgrade --platform win_amd64 --python-version 3.11 --only-binary=:all: \
    ".[mqtt,offline]" colorama hypothesis psutil pytest pytest-asyncio pytest-timeout
# These are pure Python, and one of them comes with no wheel.
"$python" -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --no-warn-conflicts --no-compile \
    --target "$packages" --upgrade odfpy xlwt
# The project's own code is taken from the work tree, which Wine shows as drive Z.
rm -r "$packages/edge_agent" "$packages/simulators"
echo "Z:$(pwd)" >"$packages/work-tree.pth"

bash tests/windows/wine.sh "$folder" winecfg /v win10 >"$folder/first-start.log"  # it grumbles about 32-bit parts
