# docs/operations.md says what to do about each. Every API replica reports the database's figures, hence `max`.
groups:
  - name: alarms-may-not-arrive
    rules:
      - alert: ApiDown
        expr: absent(up{job="vitalward"} == 1)
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "No API replica answers, so no alert is raised or delivered."}
      - alert: DatabaseDown
        expr: max(vitalward_database_up) == 0
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "The database does not answer, so nothing is stored or analysed."}
      - alert: DiskFull
        expr: max(vitalward_fault{fault="disk_full"}) == 1
        labels: {severity: critical}
        annotations: {summary: "The database's disk is full, so samples and alerts cannot be stored."}
      - alert: PartSilent
        expr: max by (part) (vitalward_part_silence_seconds{part!="batch"}) > 20
        for: 10s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.part }} has stopped working."}
      - alert: LiveAnalysisStalled
        expr: max(vitalward_live_wait_seconds) > 10
        for: 5s
        labels: {severity: critical}
        annotations: {summary: "Live data has waited over 10 s, so alarms are late."}
      - alert: WebhookBehind
        expr: max(vitalward_webhook_wait_seconds) > 10
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "A webhook's receiver is not taking its events."}
      - alert: GatewaysVanished
        expr: >-
          max(vitalward_gateways_seen) < max(max_over_time(vitalward_gateways_seen[10m])) / 2
          and max(max_over_time(vitalward_gateways_seen[10m])) >= 6
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "Over half of the gateways have gone quiet within 10 minutes."}
  - name: needs-attention
    rules:
      - alert: LiveAnalysisSlow
        expr: histogram_quantile(0.99, max by (le) (rate(vitalward_live_delay_seconds_bucket[2m]))) > 3
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "Over 1 % of live results take more than 3 s."}
      - alert: BatchWorkerSilent
        expr: max(vitalward_part_silence_seconds{part="batch"}) > 60
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "No backlog is analysed, and no night is scored."}
      - alert: BatchWorkBehind
        expr: max(vitalward_backlog_wait_seconds) > 1800 or max(vitalward_night_wait_seconds) > 1800
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Backlog or nights have waited for over half an hour."}
      - alert: CompactionBehind
        expr: max(vitalward_chunks_waiting) > 1800 * max(vitalward_patients_streaming) + 500000
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Chunks pile up uncompacted, at twenty times the size."}
      - alert: MessagesRejected
        expr: max(increase(vitalward_messages_rejected_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Ingest keeps refusing messages."}
      - alert: MessagesPutOff
        expr: max(increase(vitalward_messages_put_off_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Messages keep arriving faster than they may or can be stored."}
      - alert: ClocksDisagree
        expr: >-
          max(vitalward_gateways_skewed) > max(vitalward_gateways_seen) / 2 and max(vitalward_gateways_skewed) >= 3
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Most gateways have another time, so the server's is probably wrong."}
      - alert: NoWebhook
        expr: max(vitalward_webhooks) == 0 and max(vitalward_patients_streaming) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Patients are monitored, and no webhook is enabled."}
      - alert: RequestsFailing
        expr: >-
          sum(rate(vitalward_http_requests_total{status=~"5.."}[5m]))
          / sum(rate(vitalward_http_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Over 1 % of requests fail on the server."}
      - alert: RequestsLimited
        expr: sum(increase(vitalward_http_requests_total{status="429"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A caller keeps running into a limit."}
      - alert: ConnectionsRunningOut
        expr: max(vitalward_database_connections / vitalward_database_connections_limit) > 0.9
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The database has few connections to spare."}
      - alert: LongTransaction
        expr: max(vitalward_database_transaction_seconds / 60 * vitalward_patients_streaming) > 2000
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "An open transaction keeps the database from tidying up, which slows live work."}
