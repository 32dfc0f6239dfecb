# Alert rules for Prometheus. Name this file under `rule_files`, and scrape /-/metrics with an
# administrator's token, in a job named everwas. See docs/operating/operating.md.
groups:
  - name: everwas
    rules:
      - alert: EverwasDown
        expr: up{job="everwas"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The metrics cannot be read, so none of the other alerts can fire.

      - alert: EverwasBackupFailed
        expr: everwas_backup_failed > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The last scheduled backup had a problem. /-/admin says which.

      - alert: EverwasBackupLate
        expr: everwas_backup_age_seconds > 2 * (everwas_backup_interval_seconds > 0)
        for: 1h
        labels: { severity: critical }
        annotations:
          summary: There has been no good backup for twice EVERWAS_BACKUP_EVERY.

      - alert: EverwasWritesNotBackedUp
        expr: >-
          everwas_writes_since_backup > 0
          and everwas_backup_age_seconds > 2 * 86400
          and everwas_backup_interval_seconds == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: No backup is scheduled, none is known from the last two days, and writes would be lost.

      - alert: EverwasDamaged
        expr: everwas_verify_problems > 0
        labels: { severity: critical }
        annotations:
          summary: Verification has found damage. Keep the older backups, and run `everwas verify`.

      - alert: EverwasErasurePending
        expr: everwas_erasure_pending_seconds > 600
        labels: { severity: warning }
        annotations:
          summary: What was taken down or purged over ten minutes ago is still on disk.

      - alert: EverwasJobsWaiting
        expr: everwas_job_wait_seconds > 600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A job has waited for over ten minutes. Is a worker running?

      - alert: EverwasDiskNearlyFull
        expr: everwas_free_bytes < 1e9
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The data folder has less than 1 GB free.

      - alert: EverwasClockWrong
        expr: abs(everwas_clock_skew_seconds) > 5 or everwas_dated_ahead > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: This host's clock differs from the database's, or history lies in the future.
