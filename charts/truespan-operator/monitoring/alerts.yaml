groups:
  - name: truespan-truetime
    rules:
      - alert: TrueTimeUnavailable
        expr: min by (namespace, universe, pod) (true_time_is_available) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pod }} has no time, so it serves nothing. Its /readyz says why."
      - alert: TrueTimeUncertaintyHigh
        # The average, because the peak of a sawtooth or of a failover is no fault.
        expr: >-
          max by (namespace, universe, pod) (avg_over_time(true_time_interval_uncertainty[2m]))
          > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Epsilon on {{ $labels.pod }} is {{ $value | humanizeDuration }}. Commits take twice that."
      - alert: TrueTimeClockViolation
        expr: >-
          sum by (namespace, universe, pod, kind) (increase(sla_tester_violation_count_total[10m]))
          > 0
        labels: {severity: critical}
        annotations:
          summary: "The SLA tester on {{ $labels.pod }} caught a clock outside its bounds."
      - alert: TrueTimePrimaryFlapping
        expr: max by (namespace, universe) (changes(true_time_server_epoch[15m])) > 5
        labels: {severity: warning}
        annotations:
          summary: "The time primary has changed {{ $value }} times in 15 minutes."
      - alert: TrueTimeFarFromUTC
        expr: max by (namespace, universe) (abs(true_time_server_utc_offset_seconds)) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Timestamps are {{ $value | humanizeDuration }} from the primary's wall clock."
      - alert: TrueTimeMasterNotCounted
        expr: >-
          max by (namespace, universe, master, standing)
          (true_time_master_standing{standing!="agrees"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The time master {{ $labels.master }} is {{ $labels.standing }}."
      - alert: TrueTimeslaveAway
        expr: max by (namespace, universe, pod) (true_time_standby_is_active) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} is polling for time itself. Check its timeslave."
