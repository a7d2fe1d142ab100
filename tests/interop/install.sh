#!/bin/sh
# Installs the programs that `pytest -m interop` talks to. What is there already is left alone.
set -eu
cd "$(dirname "$0")"

has() { command -v "$1" >/dev/null 2>&1; }

missing=""
has cc || missing="$missing gcc libc6-dev"
has pkg-config || missing="$missing pkg-config"
pkg-config --exists libmodbus 2>/dev/null || missing="$missing libmodbus-dev"
has mbpoll || missing="$missing mbpoll"
has socat || missing="$missing socat"
has node || missing="$missing nodejs"
has npm || missing="$missing npm"
has mosquitto || [ -x /usr/sbin/mosquitto ] || missing="$missing mosquitto"
has prometheus || missing="$missing prometheus"
has chromium || missing="$missing chromium"
# FUXA needs a binding to SQLite, which is compiled below.
has c++ || missing="$missing g++"
has make || missing="$missing make"
pkg-config --exists sqlite3 2>/dev/null || missing="$missing libsqlite3-dev"
node_folder() { dirname "$(dirname "$(readlink -f "$(command -v node)")")"; }
has node && [ -f "$(node_folder)/include/node/node_api.h" ] || missing="$missing libnode-dev"

# shellcheck disable=SC2086  # a word per package
sh ../../.ci/apt-install $missing

npm ls --depth=0 >/dev/null 2>&1 || npm install --no-package-lock --ignore-scripts --no-audit --no-fund --loglevel=error

# Its own installer would download a binary from outside the registry.
if ! node -e 'require("sqlite3")' 2>/dev/null; then
    (cd node_modules/sqlite3 && npx --no-install node-gyp rebuild --silent --nodedir="$(node_folder)" --sqlite=/usr >/dev/null)
fi
