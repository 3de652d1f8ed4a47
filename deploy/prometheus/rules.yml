groups:
  - name: pumphouse
    rules:
      - alert: PumphouseDown
        expr: up{job="pumphouse"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "pumphouse does not answer. Put the plant under local control and restart the service."

      - alert: PumphouseCyclesStopped
        expr: time() - pumphouse_last_cycle_timestamp_seconds > 3 * pumphouse_interval_seconds + 120
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No cycle has been audited for three intervals. Read the service's log."

      - alert: PumphouseSetpointsExpired
        expr: time() > pumphouse_setpoints_expiry_timestamp_seconds > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The last setpoints have expired. Put the plant under local control."

      - alert: PumphouseLocalControl
        expr: pumphouse_local_control == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "There is no valid plan. Put the plant under local control."

      - alert: PumphouseAuditFailing
        expr: pumphouse_fault{part="audit"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The audit log cannot be written, so no plan goes out. Free space in the data directory."

      - alert: PumphousePartFailing
        expr: pumphouse_fault{part!="audit"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Part of the service is failing: {{ $labels.part }}. Read the service's log."

      - alert: PumphousePlansNotOk
        expr: pumphouse_plan_status{status="ok"} == 0
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "No plan has been ok for two hours. The page gives the reasons."

      - alert: PumphouseAlarmUnanswered
        expr: pumphouse_alarm{priority="high", state="unacknowledged"} == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Nobody has acknowledged the high alarm {{ $labels.id }}. Call the control room."

      - alert: PumphousePlannerRestarting
        expr: increase(pumphouse_worker_restarts_total[1h]) > 2
        labels: {severity: warning}
        annotations:
          summary: "The planner keeps hanging or crashing. Read the service's log."

      - alert: PumphouseSkippingCycles
        expr: increase(pumphouse_cycles_skipped_total[1h]) > 2
        labels: {severity: warning}
        annotations:
          summary: "Cycles are being skipped. Check the machine's load and clock, or lower the planning budget."
