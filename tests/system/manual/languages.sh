# shellcheck shell=bash
# What it means to run the example, for each language of a code block.

example=/shared/example
: "${user:?}"

# as USER COMMAND...: in that user's home, with no terminal and cron's environment.
as() {
  local home
  home=$(getent passwd "$1" | cut -d: -f6)
  setpriv --reuid "$1" --regid "$1" --clear-groups \
    env -i -C "$home" HOME="$home" LOGNAME="$1" PATH=/usr/bin:/bin "${@:2}"
}

# with_login USER COMMAND...: likewise, but with a PATH, and the password that the scene `server` takes.
with_login() {
  as "$1" env PATH="$PATH" HBACKUP_PASSWORD=pw "${@:2}"
}

# serve LOG WORD COMMAND...: starts a daemon, and waits until it has logged WORD.
serve() {
  : >"$1"
  "${@:3}" >>"$1" 2>&1 &
  until grep -q "$2" "$1"; do
    kill -0 $! || { cat "$1"; return 1; }
    sleep 0.01
  done
}

run_sh() {
  with_login "$user" bash -e -o pipefail "$example"
}

# It is added to server.toml, on which a daemon must start with no complaint.
run_toml() {
  cat "$example" >>/root/server.toml
  serve /run/trial.log listening hbackup-server -p 0 -f /root/server.toml -u backup
  kill $!
  wait $!
  ! grep -E 'WARN|ERROR' /run/trial.log
}

run_yaml() {
  cp "$example" /checkout/server/dist/alerts.yml /tmp
  promtool check config /tmp/example
}

# It has the fields of a real manifest's entry, in their order.
run_json() {
  mkdir -p /tmp/source/a
  printf abc >/tmp/source/a/b
  as root "$(command -v hbackup)" backup /tmp/store /tmp/source
  local fields='select(.path == "a/b") | map_values(type)'
  diff <(jq "$fields" "$example") <(zstdcat /tmp/store/manifests/* | jq "$fields")
}

# A user's crontab: each job runs once.
run_crontab() {
  local settings=() first command
  while read -r first _ _ _ _ command; do
    case $first in
      *=*) settings+=("$first") ;;
      *)
        [[ ${command//\\%/} != *%* ]] || { echo 'cron makes a newline of %'; return 1; }
        as "$user" env "${settings[@]}" sh -c "${command//\\%/%}" </dev/null
        ;;
    esac
  done <"$example"
}

# They become the keys of the user `backup`. Each is made in ada's home, and named by its comment.
run_authorized_keys() {
  local line key
  mkdir /var/backups/.ssh
  while read -r line; do
    key=${line##* }
    as ada ssh-keygen -q -t ed25519 -N '' -f "$key"
    echo "${line/AAAA.../$(cut -d' ' -f2 "/home/ada/$key.pub")}"
  done <"$example" >/var/backups/.ssh/authorized_keys
}
