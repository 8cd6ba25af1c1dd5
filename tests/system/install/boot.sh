#!/bin/sh
# Boots systemd in a container without a network. It is a throw-away copy of this machine's /etc,
# /usr and /var, with the directories home, root and srv of ./machine. It must run
# in cgroup, mount and PID namespaces of its own, which take the container with them when it is
# killed.
set -eu

mount -t cgroup2 cgroup2 /sys/fs/cgroup
mount -t tmpfs tmpfs /run
mkdir -p /run/top
for directory in etc usr var; do
  layer=/run/layers/$directory
  mkdir -p "$layer/upper" "$layer/work" "/run/top/$directory"
  mount -t overlay -o "lowerdir=/$directory,upperdir=$layer/upper,workdir=$layer/work" \
    overlay "/run/top/$directory"
done
for directory in home root srv; do
  mkdir -p "machine/$directory" "/run/top/$directory"
  mount --bind "machine/$directory" "/run/top/$directory"
done
cd /run/top
find / -maxdepth 1 -type l -lname 'usr/*' -exec cp -P -t . {} +

# Nothing of this machine's starts there, but the journal; and nothing forbids a package's services.
rm -rf etc/systemd/system/* usr/lib/systemd/system/*.wants etc/cron.d/* etc/crontab etc/fstab \
  etc/rc?.d var/spool/cron/crontabs/* var/lib/hbackup usr/sbin/policy-rc.d usr/local/bin/*
mkdir etc/systemd/system/sysinit.target.wants
ln -s /usr/lib/systemd/system/systemd-journald.service etc/systemd/system/sysinit.target.wants
systemd-id128 new > etc/machine-id
echo '127.0.0.1 localhost' > etc/hosts

exec systemd-nspawn --quiet --directory . --machine hbackup-test --register no --keep-unit \
  --private-network --link-journal no --resolv-conf off --timezone off --console pipe \
  --boot systemd.unit=multi-user.target
