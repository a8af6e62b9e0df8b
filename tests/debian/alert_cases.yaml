# For `promtool test rules`. Each series has one value a minute.
rule_files: [../../charts/truespan-operator/monitoring/alerts.yaml]
tests:
  - name: a blip of unavailability is let pass
    interval: 1m
    input_series:
      - {series: 'true_time_is_available{pod="a-0"}', values: 1 0 1 0 0 0}
    alert_rule_test:
      - {alertname: TrueTimeUnavailable, eval_time: 1m}
      - alertname: TrueTimeUnavailable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {pod: a-0, severity: critical}
            exp_annotations: {summary: "a-0 has no time, so it serves nothing. Its /readyz says why."}

  - name: a sawtooth's peaks are no fault
    interval: 1m
    input_series:
      - series: true_time_interval_uncertainty{pod="a-0"}
        values: .001 .012 .001 .012 .001 .012 .001 .012 .05x10
    alert_rule_test:
      - {alertname: TrueTimeUncertaintyHigh, eval_time: 7m}
      - alertname: TrueTimeUncertaintyHigh
        eval_time: 16m
        exp_alerts:
          - exp_labels: {pod: a-0, severity: warning}
            exp_annotations: {summary: Epsilon on a-0 is 50ms. Commits take twice that.}

  - name: one violation is enough
    interval: 1m
    input_series:
      - {series: 'sla_tester_violation_count_total{pod="a-0", kind="rate"}', values: 0x3 1x20}
    alert_rule_test:
      - {alertname: TrueTimeClockViolation, eval_time: 3m}
      - {alertname: TrueTimeClockViolation, eval_time: 20m}
      - alertname: TrueTimeClockViolation
        eval_time: 5m
        exp_alerts:
          - exp_labels: {pod: a-0, kind: rate, severity: critical}
            exp_annotations: {summary: The SLA tester on a-0 caught a clock outside its bounds.}

  - name: a rolling restart is not flapping
    interval: 1m
    input_series:
      - {series: 'true_time_server_epoch{universe="demo"}', values: 1+1x3 4x20 5+1x10}
    alert_rule_test:
      - {alertname: TrueTimePrimaryFlapping, eval_time: 10m}
      - alertname: TrueTimePrimaryFlapping
        eval_time: 31m
        exp_alerts:
          - exp_labels: {universe: demo, severity: warning}
            exp_annotations: {summary: The time primary has changed 7 times in 15 minutes.}

  - name: time that lags the wall clock
    interval: 1m
    input_series:
      - {series: 'true_time_server_utc_offset_seconds{universe="demo"}', values: 0.2x15 -30x15}
    alert_rule_test:
      - {alertname: TrueTimeFarFromUTC, eval_time: 15m}
      - alertname: TrueTimeFarFromUTC
        eval_time: 30m
        exp_alerts:
          - exp_labels: {universe: demo, severity: warning}
            exp_annotations: {summary: Timestamps are 30s from the primary's wall clock.}

  - name: a master that begins to lie
    interval: 1m
    input_series:
      - {series: 'true_time_master_standing{master="gps:123", standing="agrees"}', values: 1x9 0x9}
      - {series: 'true_time_master_standing{master="gps:123", standing="rejected"}', values: 0x9 1x9}
    alert_rule_test:
      - {alertname: TrueTimeMasterNotCounted, eval_time: 9m}
      - alertname: TrueTimeMasterNotCounted
        eval_time: 16m
        exp_alerts:
          - exp_labels: {master: "gps:123", standing: rejected, severity: warning}
            exp_annotations: {summary: "The time master gps:123 is rejected."}

  - name: a timeslave that does not come back
    interval: 1m
    input_series:
      - {series: 'true_time_standby_is_active{pod="a-0"}', values: 1 1 0 1x9}
    alert_rule_test:
      - {alertname: TrueTimeslaveAway, eval_time: 6m}
      - alertname: TrueTimeslaveAway
        eval_time: 10m
        exp_alerts:
          - exp_labels: {pod: a-0, severity: warning}
            exp_annotations: {summary: a-0 is polling for time itself. Check its timeslave.}
