#!/bin/bash
# Runs a Windows program in the set-up that install.sh made: `wine.sh FOLDER PROGRAM ARGUMENT...`.
set -eu -o pipefail
folder="$(cd "$1" && pwd)"
shift

export WINEPREFIX="$folder/prefix" WINEDEBUG=-all WINEPATH="Z:$folder/python;Z:$folder/python/Library/bin"
# Wine's own C runtime lacks functions that numpy needs. Without mscoree and mshtml it asks for no downloads.
export WINEDLLOVERRIDES="ucrtbase=n,b;mscoree=;mshtml=;winemenubuilder.exe="
export LC_ALL=C.UTF-8
# Compiled files hold their paths, so they are kept apart from those of Linux.
export PYTHONPYCACHEPREFIX="Z:$folder/compiled"
unset DISPLAY WAYLAND_DISPLAY PYTHONDONTWRITEBYTECODE

# Started apart, so that it does not hold the pipe below open. It fails if it runs already, and ends once it is idle.
mkdir -p "$WINEPREFIX"
wineserver --persistent=5 </dev/null >/dev/null 2>&1 || true

# Python fails at its start under Wine if a standard stream is a file, so each is a pipe.
true | wine "$@" 2>&1 | cat
