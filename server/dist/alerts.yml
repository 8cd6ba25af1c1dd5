# Example Prometheus alert rules for `hbackup-server --metrics`. They expect a scrape job named
# `hbackup`. Add this file to `rule_files` in prometheus.yml.
groups:
  - name: hbackup
    rules:
      - alert: HbackupDown
        expr: up{job="hbackup"} == 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "The backup daemon at {{ $labels.instance }} does not answer"

      - alert: HbackupStoreUnusable
        expr: hbackup_store_up == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The store {{ $labels.store }} cannot be used; /health says why"

      - alert: HbackupOverdue
        expr: hbackup_series_overdue == 1
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.name }} of {{ $labels.host }} has no recent successful backup"

      - alert: HbackupIncomplete
        expr: hbackup_series_incomplete == 1
        labels: { severity: warning }
        annotations:
          summary: "The newest backup of {{ $labels.name }} of {{ $labels.host }} skipped files"

      - alert: HbackupFailures
        expr: increase(hbackup_backup_failures_total[1h]) > 2
        labels: { severity: warning }
        annotations:
          summary: "Backups into {{ $labels.store }} keep failing; the daemon's log says why"

      - alert: HbackupDamage
        expr: >
          hbackup_store_damaged_objects > 0
          or hbackup_store_damaged_records > 0
          or hbackup_store_last_check_faults > 0
        labels: { severity: critical }
        annotations:
          summary: "The store {{ $labels.store }} is damaged; run hbackup-check --repair"

      - alert: HbackupNotChecked
        expr: time() - hbackup_store_last_check_timestamp_seconds > 35 * 86400
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "hbackup-check has not run on {{ $labels.store }} for five weeks"

      - alert: HbackupLowSpace
        expr: hbackup_store_free_bytes < 0.1 * hbackup_store_disk_bytes
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The disk of {{ $labels.store }} is more than 90% full"

      - alert: HbackupPasswordGuessing
        expr: increase(hbackup_login_failures_total[1h]) > 100
        labels: { severity: warning }
        annotations:
          summary: "Many logins are failing at {{ $labels.instance }}"
