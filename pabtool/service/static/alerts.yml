# Prometheus alert rules for pabtool. They expect the scrape job to be named "pabtool".
groups:
  - name: pabtool
    rules:
      - alert: PabtoolRateBelowFloor
        # Change the 10 to your own floor, in Mbit/s.
        expr: >
          pabtool_path_safe_rate_bytes_per_second * 8 / 1e6 < 10
          and on (job, instance, src, dst) pabtool_path_state{state="ok"}
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.src }} -> {{ $labels.dst }} is safe for only {{ printf "%.3g" $value }} Mbit/s'

      - alert: PabtoolHostDown
        expr: pabtool_node_up == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The prober on {{ $labels.host }} does not answer"

      - alert: PabtoolPathUnreachable
        # A host that is down has one alert, and not one for each of its paths.
        expr: >
          pabtool_path_state{state="unreachable"}
          unless on (job, instance, src) label_replace(pabtool_node_up == 0, "src", "$1", "host", "(.*)")
          unless on (job, instance, dst) label_replace(pabtool_node_up == 0, "dst", "$1", "host", "(.*)")
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "No packets pass from {{ $labels.src }} to {{ $labels.dst }}"

      - alert: PabtoolNoData
        expr: >
          sum by (job, instance) (pabtool_paths{state=~"stale|unmeasured|unconfirmed"}) > 0
          and on (job, instance) pabtool_tracker_up == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} paths have no current estimate; the budget may be too small"

      - alert: PabtoolTrackerDown
        expr: >
          pabtool_tracker_up == 0
          or up{job="pabtool"} == 0
          or absent(up{job="pabtool"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "pabtool has stopped, or Prometheus cannot reach it"

      - alert: PabtoolCertificateEnding
        expr: (pabtool_certificate_end_timestamp_seconds - time()) / 86400 < 14
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: 'A certificate of the {{ $labels.certificate }} ends in {{ printf "%.0f" $value }} days'
