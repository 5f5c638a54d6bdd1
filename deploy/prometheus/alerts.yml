# Each alert has an entry in the runbook of docs/operations.md. One `job` is one installation.
groups:
  - name: mkcp
    rules:
      - alert: MkcpDown
        expr: absent(mkcp_build_info)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No replica of mkcp answers Prometheus.
          runbook: docs/operations.md#mkcpdown

      - alert: MkcpReplicaDown
        expr: up == 0 and on (job, instance) max_over_time(mkcp_build_info[1d])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The replica {{ $labels.instance }} does not answer Prometheus.
          runbook: docs/operations.md#mkcpreplicadown

      - alert: MkcpNoLeader
        expr: max by (job) (mkcp_leader) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No replica leads, so nothing is planned or published.
          runbook: docs/operations.md#mkcpnoleader

      - alert: MkcpTaskFailing
        expr: mkcp_task_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The task {{ $labels.task }} fails on {{ $labels.instance }}.
          runbook: docs/operations.md#mkcptaskfailing

      - alert: MkcpIngestHalted
        expr: max by (job) (mkcp_ingest_halted) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Events may have been missed, and ingest waits for an operator.
          runbook: docs/operations.md#mkcpingesthalted

      - alert: MkcpConsumerLagging
        expr: sum by (job) (max by (job, partition) (mkcp_consumer_lag_records)) > 10000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} events wait to be read."
          runbook: docs/operations.md#mkcpconsumerlagging

      - alert: MkcpPlanningStalled
        expr: max by (job) (mkcp_unplanned_change_age_seconds) > 300
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A change has waited more than five minutes for a plan.
          runbook: docs/operations.md#mkcpplanningstalled

      - alert: MkcpSolverFailing
        expr: sum by (job, cause) (increase(mkcp_solver_failures_total[15m])) > 2
        labels: {severity: warning}
        annotations:
          summary: "The solver keeps failing: {{ $labels.cause }}."
          runbook: docs/operations.md#mkcpsolverfailing

      - alert: MkcpOutboxStuck
        expr: >-
          max by (job, topic) (mkcp_outbox_messages) > 0
          unless sum by (job, topic) (rate(mkcp_published_messages_total[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Records for the {{ $labels.topic }} topic are not reaching the broker.
          runbook: docs/operations.md#mkcpoutboxstuck

      - alert: MkcpTopicFault
        expr: max by (job, topic, fault) (mkcp_topic_fault{fault!="unchecked"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.topic }} topic needs mending: {{ $labels.fault }}."
          runbook: docs/operations.md#mkcptopicfault

      - alert: MkcpEventsRefused
        expr: sum by (job) (increase(mkcp_events_total{outcome="refused"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Events were refused, and went to the dead letters.
          runbook: docs/operations.md#mkcpeventsrefused

      - alert: MkcpGapWide
        # The plan's own bound ignores priorities. Where there are any, their bounds count.
        expr: >-
          (1 - sum by (job) (mkcp_tier_profit) / sum by (job) (mkcp_tier_upper_bound)
            or max by (job) (mkcp_plan_gap_ratio)) > 0.15
        for: 1h
        labels: {severity: info}
        annotations:
          summary: The plan may earn up to {{ $value | humanizePercentage }} less than the best.
          runbook: docs/operations.md#mkcpgapwide

      - alert: MkcpManyEvictions
        expr: >-
          sum by (job) (increase(mkcp_evictions_total[15m]))
          > 10 + 0.1 * max by (job) (mkcp_apps{status="placed"})
        labels: {severity: warning}
        annotations:
          summary: Plans have evicted more than a tenth of the apps in 15 minutes.
          runbook: docs/operations.md#mkcpmanyevictions

      - alert: MkcpStepsFailing
        expr: max by (job) (mkcp_steps{state="failed"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Steps have kept failing for 15 minutes.
          runbook: docs/operations.md#mkcpstepsfailing

      - alert: MkcpStepsOverdue
        expr: >-
          max by (job) (mkcp_steps{state="overdue"}) > 0
          or sum by (job) (increase(mkcp_step_outcomes_total{outcome="overdue"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: An executor has left steps unanswered, and their room is held.
          runbook: docs/operations.md#mkcpstepsoverdue

      - alert: MkcpDrainBlocked
        expr: max by (job) (mkcp_blocked_apps) > 0
        for: 2h
        labels: {severity: info}
        annotations:
          summary: Apps have waited two hours to leave a draining server.
          runbook: docs/operations.md#mkcpdrainblocked
