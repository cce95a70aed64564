#!/usr/bin/env bash
# Unpack Debian's prometheus package into a folder, for the tests. Installs and starts nothing.
set -euo pipefail
mkdir -p "$1" && cd "$1"
if [ -x usr/bin/promtool ] || command -v promtool >/dev/null; then exit 0; fi
if ! command -v apt-get >/dev/null; then
  echo "no apt-get here; to run the Prometheus tests, put prometheus and promtool on the PATH" >&2
  exit 1
fi
# Package lists of our own need no root, and leave the system's as they are.
mkdir -p lists/partial
apt=(apt-get -qq -o "Dir::State::lists=$PWD/lists" -o "Dir::Cache=$PWD" -o "APT::Sandbox::User=$(id -un)")
"${apt[@]}" update || true # one unreachable source need not stop the download
"${apt[@]}" download prometheus
dpkg -x prometheus_*.deb .
rm -rf lists prometheus_*.deb ./*.bin
