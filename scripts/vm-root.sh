#!/bin/sh
# Usage: vm-root.sh FOLDER
# Builds what `make test-vm` boots, from Debian's packages: root.img, vmlinuz, initrd.img, and the
# key that logs in. FOLDER is kept until this script or constraints.txt changes.
set -eu
PATH=$PATH:/usr/sbin:/sbin
SUITE=bookworm
GUEST_PYTHON=3.11

project=$(cd "$(dirname "$0")/.." && pwd)
stamp=$(cat "$0" "$project/constraints.txt" | cksum)
[ "$(cat "$1/stamp" 2>/dev/null)" != "$stamp" ] || exit 0
if [ "$(id -u)" != 0 ] || [ "$(uname -sm)" != "Linux x86_64" ]; then
    echo "Building the virtual machine's root needs root, on x86-64 Linux." >&2
    exit 1
fi
mkdir -p "$1" && cd "$1" && rm -f stamp root.img key key.pub
root=$PWD/root
rm -rf --one-file-system "$root"
echo "Building a Debian root in $PWD; this takes a few minutes, once."

# The mirror that apt uses here. Without one, debootstrap takes its own default.
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 2>/dev/null | head -n 1)
packages=linux-image-cloud-amd64,systemd-sysv,dbus,dbus-user-session,libpam-systemd
packages=$packages,openssh-server,sudo,python3,python3-venv
debootstrap --variant=minbase --include="$packages" "$SUITE" "$root" $mirror >debootstrap.log ||
    { tail debootstrap.log >&2 && exit 1; }

# The guest has no route out, so pabtool's dependencies go in beforehand.
chroot "$root" /usr/bin/python3 -m venv --without-pip /opt/pabtool
python -c 'import sys, tomllib
print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' \
    <"$project/pyproject.toml" >requirements.txt
python -m pip install --quiet --only-binary :all: --python-version $GUEST_PYTHON \
    --target "$root/opt/pabtool/lib/python$GUEST_PYTHON/site-packages" \
    -c "$project/constraints.txt" -r requirements.txt

ssh-keygen -q -t ed25519 -N '' -C test-vm -f key
for user in admin strict lingerer; do
    chroot "$root" useradd --create-home --password '*' "$user"
done
mkdir -p "$root/var/lib/systemd/linger"
touch "$root/var/lib/systemd/linger/lingerer"
install -m 644 key.pub "$root/etc/ssh/authorized_keys"
echo "guest $(cat "$root/etc/ssh/ssh_host_ed25519_key.pub")" >known_hosts
echo 'AuthorizedKeysFile /etc/ssh/authorized_keys' >"$root/etc/ssh/sshd_config.d/test.conf"
printf '%s\n' 'admin,strict ALL=(ALL) NOPASSWD: ALL' 'Defaults:strict requiretty' \
    >"$root/etc/sudoers.d/test"
echo guest >"$root/etc/hostname"
echo '127.0.0.1 localhost guest' >"$root/etc/hosts"
: >"$root/etc/resolv.conf"
: >"$root/etc/apt/sources.list"
# QEMU's own network inside its process, with no gateway.
printf '%s\n' '[Match]' 'Type=ether' '[Network]' 'Address=192.0.2.15/24' 'LinkLocalAddressing=no' \
    'IPv6AcceptRA=no' >"$root/etc/systemd/network/guest.network"
chroot "$root" systemctl --quiet enable systemd-networkd
chroot "$root" systemctl --quiet mask apt-daily.timer apt-daily-upgrade.timer e2scrub_reap.service

cp "$root"/boot/vmlinuz-* vmlinuz
cp "$root"/boot/initrd.img-* initrd.img
rm -f "$root"/var/cache/apt/archives/*.deb
mke2fs -q -t ext4 -d "$root" root.img 4G
rm -rf --one-file-system "$root"
echo "$stamp" >stamp
