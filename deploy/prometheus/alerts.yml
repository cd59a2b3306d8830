# `meterpost_attention` covers every condition that the gateway would email, so one rule is enough for those. The other
# rules cover what a gateway cannot report about itself, or what depends on your own programs. Each node reports the
# shared store, so the rules use `max by`.
groups:
  - name: meterpost
    rules:
      - alert: MeterpostDown
        expr: up{job="meterpost"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: "Partners cannot reach this node. See `systemctl status meterpost`."

      - alert: MeterpostStoreDown
        expr: meterpost_store_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot use its store, and confirms no file"
          description: "/readyz says why. Free the disk, or bring the database back."

      - alert: MeterpostNeedsAttention
        expr: max by (job, kind, severity, partner) (meterpost_attention{kind!="store"}) > 0
        for: 5m
        annotations:
          summary: "{{ $labels.kind }}{{ with $labels.partner }} for {{ . }}{{ end }}"
          description: "`meterpost status` says what happened and what to do."

      - alert: MeterpostRestarting
        expr: changes(meterpost_start_time_seconds[30m]) > 3
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps restarting"
          description: "See `journalctl -u meterpost`."

      - alert: MeterpostDiskFilling
        expr: predict_linear(meterpost_disk_free_bytes[6h], 3 * 86400) < 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "The disk of {{ $labels.instance }} will be full within three days"
          description: "Add space, or turn on retention."

      - alert: MeterpostQueueNotRead
        expr: time() - min by (job, partner, queue) (meterpost_queue_oldest_timestamp_seconds{queue=~"hu|hiu|mu|requests"}) > 86400
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "A document has waited in {{ $labels.partner }}/{{ $labels.queue }} for over a day"
          description: "Check the program that pulls from this queue, or its delivery target."
