# For `promtool test rules`. Each case has a series that must fire and look-alikes that must not.
rule_files: [../../pabtool/service/static/alerts.yml]
tests:
  - name: only a current, exact rate below the floor
    interval: 1m
    input_series:
      - {series: 'pabtool_path_safe_rate_bytes_per_second{src="a",dst="b"}', values: 500000x10}
      - {series: 'pabtool_path_state{src="a",dst="b",state="ok"}', values: 1x10}
      - {series: 'pabtool_path_safe_rate_bytes_per_second{src="b",dst="a"}', values: 1250000x10}
      - {series: 'pabtool_path_state{src="b",dst="a",state="ok"}', values: 1x10}
      - {series: 'pabtool_path_safe_rate_bytes_per_second{src="a",dst="c"}', values: 500000x10}
      - {series: 'pabtool_path_state{src="a",dst="c",state="at_least"}', values: 1x10}
    alert_rule_test:
      - {alertname: PabtoolRateBelowFloor, eval_time: 4m}
      - alertname: PabtoolRateBelowFloor
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, src: a, dst: b}
            exp_annotations: {summary: a -> b is safe for only 4 Mbit/s}

  - name: a host that is down hides its paths
    interval: 1m
    input_series:
      - {series: 'pabtool_node_up{host="a"}', values: 1x5}
      - {series: 'pabtool_node_up{host="d"}', values: 0x5}
      - {series: 'pabtool_path_state{src="a",dst="b",state="unreachable"}', values: 1x5}
      - {series: 'pabtool_path_state{src="a",dst="d",state="unreachable"}', values: 1x5}
      - {series: 'pabtool_path_state{src="d",dst="a",state="unreachable"}', values: 1x5}
    alert_rule_test:
      - alertname: PabtoolPathUnreachable
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, src: a, dst: b, state: unreachable}
            exp_annotations: {summary: No packets pass from a to b}
      - alertname: PabtoolHostDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, host: d}
            exp_annotations: {summary: The prober on d does not answer}

  - name: no data while the tracker runs, and then the tracker stops
    interval: 1m
    input_series:
      - {series: 'up{job="pabtool"}', values: 1x45}
      - {series: 'pabtool_tracker_up{job="pabtool"}', values: 1x35 0x10}
      - {series: 'pabtool_paths{job="pabtool",state="ok"}', values: 9x45}
      - {series: 'pabtool_paths{job="pabtool",state="stale"}', values: 3x45}
    alert_rule_test:
      - alertname: PabtoolNoData
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, job: pabtool}
            exp_annotations: {summary: 3 paths have no current estimate; the budget may be too small}
      - {alertname: PabtoolTrackerDown, eval_time: 31m}
      - {alertname: PabtoolNoData, eval_time: 40m}
      - alertname: PabtoolTrackerDown
        eval_time: 40m
        exp_alerts: &down
          - exp_labels: {severity: critical, job: pabtool}
            exp_annotations: {summary: "pabtool has stopped, or Prometheus cannot reach it"}

  - name: the service does not answer
    interval: 1m
    input_series:
      - {series: 'up{job="pabtool"}', values: 0x5}
    alert_rule_test:
      - {alertname: PabtoolTrackerDown, eval_time: 3m, exp_alerts: *down}

  - name: a certificate with ten days left, and no scrape job
    interval: 1m
    input_series:
      - {series: 'pabtool_certificate_end_timestamp_seconds{certificate="deployment"}', values: 864000x15}
      - {series: 'pabtool_certificate_end_timestamp_seconds{certificate="service"}', values: 8640000x15}
    alert_rule_test:
      - {alertname: PabtoolTrackerDown, eval_time: 3m, exp_alerts: *down}
      - alertname: PabtoolCertificateEnding
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, certificate: deployment}
            exp_annotations: {summary: A certificate of the deployment ends in 10 days}
