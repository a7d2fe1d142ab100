# How many stacks will end in each coming quarter, over all the sites that this Prometheus scrapes.
# Name this file under `rule_files`, and call the scrape job edge-agent. docs/fleet.md explains the figures.
groups:
  - name: fuel-cell-fleet
    rules:
      # A site on a mobile uplink misses scrapes, so its last figures count for a day.
      - record: fleet:spares_stacks_counted
        expr: sum(last_over_time(edge_agent_spares_stacks_counted[1d]))

      - record: fleet:spares_stacks_left_out
        expr: sum(last_over_time(edge_agent_spares_stacks_left_out[1d]))

      - record: fleet:sites_left_out
        expr: count(max_over_time(up{job="edge-agent"}[1d]) == 0) or vector(0)

      - record: fleet:spares_expected
        expr: sum by (quarter, span) (last_over_time(edge_agent_spares_expected[1d]))

      # What each stack does by itself averages out over a fleet. The error that stacks share does not.
      - record: fleet:spares_deviation
        expr: >-
          sqrt(
            sum by (quarter, span) (last_over_time(edge_agent_spares_own_variance[1d]))
            + sum by (quarter, span) (last_over_time(edge_agent_spares_shared_deviation[1d])) ^ 2
          )

      # A normal variable stays under 1.2816 deviations nine times in ten.
      - record: fleet:spares_at_most
        expr: >-
          clamp_max(
            round(fleet:spares_expected + 1.2816 * fleet:spares_deviation),
            scalar(fleet:spares_stacks_counted)
          )
