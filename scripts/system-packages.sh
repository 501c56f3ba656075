#!/bin/sh
# Usage: system-packages.sh GROUP_OR_PACKAGE...   (groups: lab, test, git, vm, bench)
# Installs what is missing when run as root on Debian or Ubuntu, and otherwise names it. It never
# fails: the demo falls back to simulation, and tests say what they lack.
set -u
PATH=$PATH:/usr/sbin:/sbin

missing=
need() { command -v "$1" >/dev/null 2>&1 || missing="$missing $2"; }

for group in "$@"; do
    case $group in
    lab)
        [ "$(uname)" = Linux ] || continue
        need ip iproute2
        need nsenter util-linux
        need ssh openssh-client
        need sshd openssh-server
        need nft nftables
        need cc gcc
        [ -e /usr/include/stdio.h ] || missing="$missing libc6-dev"
        ;;
    test)
        need git git
        need chromium chromium
        need chromedriver chromium-driver
        need promtool prometheus
        need systemd-analyze systemd
        ;;
    vm)
        need qemu-system-x86_64 qemu-system-x86
        need debootstrap debootstrap
        need mke2fs e2fsprogs
        need ssh openssh-client
        ;;
    git) need git git ;;
    bench) need iperf3 iperf3 ;;
    *) missing="$missing $group" ;;
    esac
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null 2>&1; then
    echo "Missing system packages, by their Debian names:$missing" >&2
    echo "Install them (sudo apt-get install$missing) and run make again. Going on without." >&2
    exit 0
fi

# Only promtool is wanted of Prometheus, whose package would start a server.
unpack_promtool() (
    scratch=$(mktemp -d) && trap 'rm -rf "$scratch"' EXIT && chmod 755 "$scratch" || exit 1
    for name in promtool prometheus; do
        (cd "$scratch" && apt-get -qq download "$name" && dpkg-deb -x "$name"_*.deb .) 2>/dev/null &&
            cp "$scratch/usr/bin/promtool" .venv/bin/ && exit 0
    done
    exit 1
)

echo "Installing system packages:$missing"
export DEBIAN_FRONTEND=noninteractive
apt-get -qq update
for package in $missing; do
    if [ "$package" = prometheus ]; then
        unpack_promtool
    else
        apt-get -qq install -y --no-install-recommends "$package" >/dev/null
    fi || echo "Could not install $package. Going on without." >&2
done
