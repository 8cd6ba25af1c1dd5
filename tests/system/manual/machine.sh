#!/bin/bash
# Turns new network, mount, UTS and PID namespaces into a small machine, says "booted", and waits.
# Its root is in memory. Of the real machine it sees /usr and the checkout ($1), both read-only,
# ./shared, and no disk: an example may write anywhere, and may format /dev/sdb.
set -euo pipefail
umask 022

mkdir root shared
mount -t tmpfs -o mode=755 root root
cd root
mkdir -p checkout dev etc home mnt old opt proc root run shared srv sys tmp usr var
for link in bin lib lib64 sbin; do
  ln -s "usr/$link" "$link"
done
mount --bind -o ro /usr usr
mount --bind -o ro "$1" checkout
mount --bind ../shared shared
mount -t proc proc proc
mount -t sysfs -o ro sysfs sys
for directory in dev home root run srv tmp usr/local var; do
  mount -t tmpfs -o mode=755,size=1T tmpfs "$directory"
done
mkdir -p usr/local/bin var/lib var/tmp var/backups run/sshd home/ada/docs/letters
chmod 1777 tmp var/tmp
for program in hbackup hbackup-server hbackup-check hsync; do
  touch "usr/local/bin/$program"
  mount --bind -o ro "$(command -v "$program")" "usr/local/bin/$program"
done
cp -a /dev/{null,zero,random,urandom,tty,fd,stdin,stdout,stderr} dev
cp -a /etc/{alternatives,ld.so.cache,mke2fs.conf} etc

cat >etc/passwd <<END
root:*:0:0::/root:/bin/sh
backup:*:34:34::/var/backups:/bin/sh
sshd:*:100:65534::/run/sshd:/usr/sbin/nologin
ada:*:1000:1000::/home/ada:/bin/sh
END
printf '%s\n' root:*:0: backup:*:34: ada:*:1000: >etc/group
printf '%s\n' '127.0.0.1 localhost server two' '127.0.0.2 one' >etc/hosts
echo 'Dear bank' >home/ada/docs/letters/bank.txt
echo 'To do' >home/ada/docs/draft.tmp
chown -R 1000:1000 home/ada

hostname laptop
ip link set lo up
pivot_root . old
cd /
umount --lazy /old
echo booted >&2
exec sleep infinity
