rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: PumphouseDown fires
    interval: 1m
    input_series:
      - series: 'up{job="pumphouse"}'
        values: "0x10"
    alert_rule_test:
      - eval_time: 5m
        alertname: PumphouseDown
        exp_alerts:
          - exp_labels: {job: pumphouse, severity: critical}
            exp_annotations:
              summary: "pumphouse does not answer. Put the plant under local control and restart the service."
  - name: PumphouseDown is quiet
    interval: 1m
    input_series:
      - series: 'up{job="pumphouse"}'
        values: "1 1 1 1 0 0 1 1"
    alert_rule_test:
      - eval_time: 5m
        alertname: PumphouseDown
        exp_alerts: []

  - name: PumphouseCyclesStopped fires
    interval: 1m
    input_series:
      - series: 'pumphouse_last_cycle_timestamp_seconds{job="pumphouse"}'
        values: "0x20"
      - series: 'pumphouse_interval_seconds{job="pumphouse"}'
        values: "60x20"
    alert_rule_test:
      - eval_time: 20m
        alertname: PumphouseCyclesStopped
        exp_alerts:
          - exp_labels: {job: pumphouse, severity: critical}
            exp_annotations:
              summary: "No cycle has been audited for three intervals. Read the service's log."
  - name: PumphouseCyclesStopped is quiet
    interval: 1m
    input_series:
      - series: 'pumphouse_last_cycle_timestamp_seconds{job="pumphouse"}'
        values: "0x20"
      - series: 'pumphouse_interval_seconds{job="pumphouse"}'
        values: "900x20"
    alert_rule_test:
      - eval_time: 20m
        alertname: PumphouseCyclesStopped
        exp_alerts: []

  - name: PumphouseSetpointsExpired fires
    interval: 1m
    input_series:
      - series: 'pumphouse_setpoints_expiry_timestamp_seconds{job="pumphouse"}'
        values: "120x10"
    alert_rule_test:
      - eval_time: 10m
        alertname: PumphouseSetpointsExpired
        exp_alerts:
          - exp_labels: {job: pumphouse, severity: critical}
            exp_annotations:
              summary: "The last setpoints have expired. Put the plant under local control."
  - name: PumphouseSetpointsExpired is quiet
    interval: 1m
    input_series:
      - series: 'pumphouse_setpoints_expiry_timestamp_seconds{job="pumphouse"}'
        values: "120+60x10"
    alert_rule_test:
      - eval_time: 10m
        alertname: PumphouseSetpointsExpired
        exp_alerts: []

  - name: PumphouseLocalControl fires
    interval: 1m
    input_series:
      - series: 'pumphouse_local_control{job="pumphouse"}'
        values: "1x10"
    alert_rule_test:
      - eval_time: 10m
        alertname: PumphouseLocalControl
        exp_alerts:
          - exp_labels: {job: pumphouse, severity: critical}
            exp_annotations:
              summary: "There is no valid plan. Put the plant under local control."
  - name: PumphouseLocalControl is quiet
    interval: 1m
    input_series:
      - series: 'pumphouse_local_control{job="pumphouse"}'
        values: "1 1 1 0x7"
    alert_rule_test:
      - eval_time: 10m
        alertname: PumphouseLocalControl
        exp_alerts: []

  - name: PumphouseAuditFailing fires
    interval: 1m
    input_series:
      - series: 'pumphouse_fault{job="pumphouse", part="audit"}'
        values: "0 1 1"
    alert_rule_test:
      - eval_time: 2m
        alertname: PumphouseAuditFailing
        exp_alerts:
          - exp_labels: {job: pumphouse, severity: critical, part: audit}
            exp_annotations:
              summary: "The audit log cannot be written, so no plan goes out. Free space in the data directory."
  - name: PumphouseAuditFailing is quiet
    interval: 1m
    input_series:
      - series: 'pumphouse_fault{job="pumphouse", part="audit"}'
        values: "0x2"
      - series: 'pumphouse_fault{job="pumphouse", part="broker"}'
        values: "1x2"
    alert_rule_test:
      - eval_time: 2m
        alertname: PumphouseAuditFailing
        exp_alerts: []

  - name: PumphousePartFailing fires
    interval: 1m
    input_series:
      - series: 'pumphouse_fault{job="pumphouse", part="broker"}'
        values: "1x15"
    alert_rule_test:
      - eval_time: 15m
        alertname: PumphousePartFailing
        exp_alerts:
          - exp_labels: {job: pumphouse, severity: warning, part: broker}
            exp_annotations:
              summary: "Part of the service is failing: broker. Read the service's log."
  - name: PumphousePartFailing is quiet
    interval: 1m
    input_series:
      - series: 'pumphouse_fault{job="pumphouse", part="broker"}'
        values: "0x10 1x5"
    alert_rule_test:
      - eval_time: 15m
        alertname: PumphousePartFailing
        exp_alerts: []

  - name: PumphousePlansNotOk fires
    interval: 1m
    input_series:
      - series: 'pumphouse_plan_status{job="pumphouse", status="ok"}'
        values: "0x130"
    alert_rule_test:
      - eval_time: 130m
        alertname: PumphousePlansNotOk
        exp_alerts:
          - exp_labels: {job: pumphouse, severity: warning, status: ok}
            exp_annotations:
              summary: "No plan has been ok for two hours. The page gives the reasons."
  - name: PumphousePlansNotOk is quiet
    interval: 1m
    input_series:
      - series: 'pumphouse_plan_status{job="pumphouse", status="ok"}'
        values: "0x60 1 0x70"
    alert_rule_test:
      - eval_time: 130m
        alertname: PumphousePlansNotOk
        exp_alerts: []

  - name: PumphouseAlarmUnanswered fires
    interval: 1m
    input_series:
      - series: 'pumphouse_alarm{job="pumphouse", id="tank.T1", priority="high", state="unacknowledged"}'
        values: "1x15"
    alert_rule_test:
      - eval_time: 15m
        alertname: PumphouseAlarmUnanswered
        exp_alerts:
          - exp_labels: {job: pumphouse, severity: critical, id: tank.T1, priority: high, state: unacknowledged}
            exp_annotations:
              summary: "Nobody has acknowledged the high alarm tank.T1. Call the control room."
  - name: PumphouseAlarmUnanswered is quiet
    interval: 1m
    input_series:
      - series: 'pumphouse_alarm{job="pumphouse", id="tank.T1", priority="high", state="acknowledged"}'
        values: "1x15"
    alert_rule_test:
      - eval_time: 15m
        alertname: PumphouseAlarmUnanswered
        exp_alerts: []

  - name: PumphousePlannerRestarting fires
    interval: 1m
    input_series:
      - series: 'pumphouse_worker_restarts_total{job="pumphouse"}'
        values: "0x20 2x20 4x20"
    alert_rule_test:
      - eval_time: 60m
        alertname: PumphousePlannerRestarting
        exp_alerts:
          - exp_labels: {job: pumphouse, severity: warning}
            exp_annotations:
              summary: "The planner keeps hanging or crashing. Read the service's log."
  - name: PumphousePlannerRestarting is quiet
    interval: 1m
    input_series:
      - series: 'pumphouse_worker_restarts_total{job="pumphouse"}'
        values: "7x30 8x30"
    alert_rule_test:
      - eval_time: 60m
        alertname: PumphousePlannerRestarting
        exp_alerts: []

  - name: PumphouseSkippingCycles fires
    interval: 1m
    input_series:
      - series: 'pumphouse_cycles_skipped_total{job="pumphouse"}'
        values: "0x20 2x20 4x20"
    alert_rule_test:
      - eval_time: 60m
        alertname: PumphouseSkippingCycles
        exp_alerts:
          - exp_labels: {job: pumphouse, severity: warning}
            exp_annotations:
              summary: "Cycles are being skipped. Check the machine's load and clock, or lower the planning budget."
  - name: PumphouseSkippingCycles is quiet
    interval: 1m
    input_series:
      - series: 'pumphouse_cycles_skipped_total{job="pumphouse"}'
        values: "7x30 8x30"
    alert_rule_test:
      - eval_time: 60m
        alertname: PumphouseSkippingCycles
        exp_alerts: []
