# Prometheus alert rules for driftplane. Scrape the proxy's /metrics in a job named driftplane.
groups:
  - name: driftplane
    rules:
      - alert: DriftplaneDown
        expr: up{job="driftplane"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The proxy at {{ $labels.instance }} does not answer."

      - alert: DriftplaneUnserved
        expr: increase(driftplane_drops_total{reason="no_controller"}[2m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The proxy at {{ $labels.instance }} drops requests that no controller can take."

      - alert: DriftplaneOverloaded
        expr: driftplane_overloaded == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The proxy at {{ $labels.instance }} gets more requests than its controllers take."

      - alert: DriftplaneSwitchFlooding
        expr: rate(driftplane_switch_dropped_requests_total[2m]) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "Requests of switch {{ $labels.switch }} keep being dropped."

      - alert: DriftplaneControllerOut
        expr: driftplane_controller_state{state=~"down|silent|stalled|unresponsive"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Controller {{ $labels.controller }} is {{ $labels.state }}."

      - alert: DriftplaneControllerSlow
        expr: histogram_quantile(0.99, rate(driftplane_controller_answer_seconds_bucket[2m])) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Controller {{ $labels.controller }} takes over 250 ms for 1 in 100 answers."

      - alert: DriftplaneRequestsLost
        expr: increase(driftplane_controller_lost_requests_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Requests were lost with controller {{ $labels.controller }}."

      - alert: DriftplaneLittleToSpare
        expr: >
          sum without (controller) (driftplane_controller_load)
          > 0.85 * sum without (controller) (driftplane_controller_capacity * driftplane_controller_up)
          and min without (controller) (driftplane_controller_measured) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The controllers behind {{ $labels.instance }} are over 85% busy."

      - alert: DriftplaneDegraded
        expr: driftplane_degraded == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The proxy at {{ $labels.instance }} is degraded. Its status page says why."
