# promtool test rules alerts.test.yml
rule_files:
  - alerts.yml

tests:
  - name: two nodes that report one condition make one alert, which ends with it
    interval: 1m
    input_series:
      - series: meterpost_attention{job="meterpost", instance="a", kind="sending", severity="critical", partner="utility"}
        values: 1x10 stale
      - series: meterpost_attention{job="meterpost", instance="b", kind="sending", severity="critical", partner="utility"}
        values: 1x10 stale
    alert_rule_test:
      - alertname: MeterpostNeedsAttention
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: meterpost, kind: sending, severity: critical, partner: utility}
            exp_annotations:
              summary: sending for utility
              description: "`meterpost status` says what happened and what to do."
      - alertname: MeterpostNeedsAttention
        eval_time: 12m
        exp_alerts: []
