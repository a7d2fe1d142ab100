# Example rules for a fleet of agents. Name this file under `rule_files`, and call the scrape job edge-agent.
# The metrics are described in docs/web.md.
groups:
  - name: edge-agent
    rules:
      - alert: EdgeAgentDown
        expr: up{job="edge-agent"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The agent on {{ $labels.instance }} does not answer"

      - alert: EdgeAgentStalled
        expr: edge_agent_stalled == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The agent on {{ $labels.instance }} has stopped polling"

      - alert: EdgeAgentCannotSave
        expr: edge_agent_store_ok == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The agent on {{ $labels.instance }} cannot save its state; check the disk"

      - alert: EdgeAgentOverrunning
        expr: rate(edge_agent_overruns_total[15m]) / rate(edge_agent_cycles_total[15m]) > 0.1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The agent on {{ $labels.instance }} misses polls; raise poll_interval_s"

  - name: fuel-cell-stacks
    rules:
      # An idle stack still gives good readings, so only a lost link or a bad signal gets here.
      - alert: StackDataStale
        expr: edge_agent_stack_data_age_seconds > 15 * 60
        labels: { severity: warning }
        annotations:
          summary: "Stack {{ $labels.stack }} has had no good reading for {{ $value | humanizeDuration }}"

      # The next two follow the stack's lead_times. The agent applies the hysteresis, and holds them while a link is down.
      - alert: StackReplacementWarning
        expr: edge_agent_stack_warning == 1 unless edge_agent_stack_alarm == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Stack {{ $labels.stack }} may reach its limit within the warning lead time"

      - alert: StackReplacementAlarm
        expr: edge_agent_stack_alarm == 1
        for: 1h
        labels: { severity: critical }
        annotations:
          summary: "Stack {{ $labels.stack }} has reached its limit, or may within the alarm lead time"

      - alert: StackWearRateChanged
        expr: edge_agent_stack_rate_changed == 1
        for: 1h
        labels: { severity: info }
        annotations:
          summary: "The rate of wear of stack {{ $labels.stack }} has changed"

      - alert: StackUpset
        expr: edge_agent_stack_upset == 1
        labels: { severity: critical }
        annotations:
          summary: "Stack {{ $labels.stack }} has fallen far faster than wear does; check fuel, air and water"

      - alert: StackStepSeen
        expr: edge_agent_stack_step_seen == 1
        for: 1h
        labels: { severity: info }
        annotations:
          summary: "Stack {{ $labels.stack }} shows a step that nothing explains; record its cause with edge-agent note"
