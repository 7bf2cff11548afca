# Prometheus alerting rules for Rowtide. They expect a scrape job named rowtide. docs/monitoring.md explains them.
groups:
  - name: rowtide
    rules:
      - alert: RowtideDown
        # Service discovery drops the target of a process that is gone.
        expr: up{job="rowtide"} == 0 or absent(up{job="rowtide"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Rowtide{{ with $labels.instance }} on {{ . }}{{ end }} does not answer.
          description: If it has stopped, the last line of its log has the cause and the fix.

      # A process that keeps ending resets the waiting time of every other alert.
      - alert: RowtideRestarting
        expr: changes(rowtide_start_timestamp_seconds[30m]) >= 4
        labels: { severity: critical }
        annotations:
          summary: Rowtide on {{ $labels.instance }} has started {{ $value }} times in half an hour.
          description: rowtide status shows what ended the last run.

      - alert: RowtideBehind
        expr: rowtide_index_lag_seconds > 60
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Index {{ $labels.index }} is {{ $value | humanizeDuration }} behind its tables.
          description: See rowtide status. A resync counts until it ends. Otherwise a backlog points to the sink, and none to the source.

      - alert: RowtideWaiting
        expr: rowtide_waiting_seconds > 300
        labels: { severity: critical }
        annotations:
          summary: Rowtide has been waiting for {{ $labels.subject }} for {{ $value | humanizeDuration }}.
          description: It goes on by itself once that is back. rowtide status has the reason.

      - alert: RowtideIndexHeld
        expr: rowtide_index_state{state="held"} == 1 unless ignoring (state) rowtide_decision_open == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Index {{ $labels.index }} is held, and gets no changes.
          description: rowtide status has the cause and the fix. It goes on by itself once that is mended.

      - alert: RowtideDecisionOpen
        expr: rowtide_decision_open == 1 unless rowtide_audit_stopped == 1
        labels: { severity: critical }
        annotations:
          summary: Rowtide has stopped short of deleting or overwriting much of index {{ $labels.index }}.
          description: rowtide status has the counts and examples. Mend the cause, or run rowtide accept if it is meant.

      - alert: RowtideDeadLetters
        expr: rowtide_dead_letters > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Index {{ $labels.index }} lacks the latest state of {{ $value }} rows, which could not be written.
          description: See rowtide dead-letters list, and mend the cause. They are tried again by themselves.

      - alert: RowtideGroupLagging
        expr: rowtide_lagging_group_budget_ratio >= 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Consumer group {{ $labels.group }} is far behind, and will pause capture once it fills the disk budget.
          description: Start its consumers, or delete it. rowtide status has the command.

      - alert: RowtideTableMissing
        expr: rowtide_index_state{state="table-missing"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The table of index {{ $labels.index }} is missing.
          description: Create it again, or take the index out of the pipeline file.

      # A resync writes only what differs, so its progress is what it has read. Between two resyncs it may rest.
      - alert: RowtideLoadStuck
        expr: >-
          (
            sum without (state) (rowtide_index_state{state=~"new|loading"}) == 1
            or rowtide_load_rows and ignoring (state) rowtide_index_state{state="resyncing"} == 1
          )
          unless changes(rowtide_load_rows[10m]) > 0
          unless changes(rowtide_load_swept_documents[10m]) > 0
          unless rowtide_decision_open == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The load or resync of index {{ $labels.index }} is not moving.
          description: rowtide status shows what it is waiting for.

      - alert: RowtideReindexStuck
        expr: (rowtide_reindex_held == 1 or changes(rowtide_reindex_rows[10m]) == 0) unless rowtide_decision_open == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The reindex of {{ $labels.index }} is not moving. Searches still use the old index.
          description: rowtide status shows what it is waiting for.

      - alert: RowtideNeedsReindex
        # rowtide_reindex_held has a sample for as long as a reindex runs.
        expr: rowtide_mapping_conflicts > 0 unless rowtide_reindex_held
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: The mapping of index {{ $labels.index }} differs from the pipeline file.
          description: No reindex is running. rowtide status says how they differ, and what to do.

      - alert: RowtideIndexDiffers
        expr: sum without (kind) (rowtide_verify_differences) - rowtide_verify_repaired > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $value }} documents of index {{ $labels.index }} differed from their rows at the last verification.'
          description: Run rowtide verify --repair, and find out what else writes to the index.

      - alert: RowtideAuditRepaired
        expr: increase(rowtide_audit_repairs_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: The audit has repaired documents of index {{ $labels.index }}.
          description: The log names them. Find out what writes past the binlog, or to the index.

      - alert: RowtideAuditStopped
        expr: rowtide_audit_stopped > 0
        labels: { severity: critical }
        annotations:
          summary: Many documents of index {{ $labels.index }} differ from their rows, and the audit has left them alone.
          description: Find out what became of the rows. If the tables are right, run rowtide accept.

      # A round of a large index takes days, so this goes by the audit's steps. The audit gives way to loads and resyncs.
      - alert: RowtideVerifyOverdue
        expr: >-
          time() - rowtide_audit_due_timestamp_seconds > 3600
          and ignoring (state) rowtide_index_state{state="following"} == 1
          unless rowtide_decision_open == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The audit of index {{ $labels.index }} has stood still for {{ $value | humanizeDuration }}.
          description: The log says why, unless the audit is giving way to a backlog.
