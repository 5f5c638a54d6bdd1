# promtool test rules deploy/prometheus/alerts.test.yml
# Each case has a time at which its alert must be quiet, and one at which it must fire.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - series: mkcp_build_info{job="mkcp", instance="a"}
        values: 1x5 stale
      - series: mkcp_build_info{job="mkcp", instance="b"}
        values: 1x10 stale
    alert_rule_test:
      - {alertname: MkcpDown, eval_time: 10m, exp_alerts: []}
      - alertname: MkcpDown
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No replica of mkcp answers Prometheus.
              runbook: docs/operations.md#mkcpdown

  - interval: 1m
    input_series:
      - series: mkcp_build_info{job="mkcp", instance="a"}
        values: 1x5 stale
      - series: up{job="mkcp", instance="a"}
        values: 1x5 0x20
      - series: up{job="other", instance="z"}
        values: 0x26
    alert_rule_test:
      - {alertname: MkcpReplicaDown, eval_time: 9m, exp_alerts: []}
      - alertname: MkcpReplicaDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: mkcp, instance: a}
            exp_annotations:
              summary: The replica a does not answer Prometheus.
              runbook: docs/operations.md#mkcpreplicadown

  - interval: 1m
    input_series:
      - series: mkcp_leader{job="mkcp", instance="a"}
        values: 1x5 0x20
      - series: mkcp_leader{job="mkcp", instance="b"}
        values: 0x6 1x4 0x14
    alert_rule_test:
      - {alertname: MkcpNoLeader, eval_time: 11m, exp_alerts: []}
      - alertname: MkcpNoLeader
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: mkcp}
            exp_annotations:
              summary: No replica leads, so nothing is planned or published.
              runbook: docs/operations.md#mkcpnoleader

  - interval: 1m
    input_series:
      - series: mkcp_task_up{job="mkcp", instance="a", task="ingest"}
        values: 0x3 1x3 0x20
    alert_rule_test:
      - {alertname: MkcpTaskFailing, eval_time: 10m, exp_alerts: []}
      - alertname: MkcpTaskFailing
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: warning, job: mkcp, instance: a, task: ingest}
            exp_annotations:
              summary: The task ingest fails on a.
              runbook: docs/operations.md#mkcptaskfailing

  - interval: 1m
    input_series:
      - series: mkcp_ingest_halted{job="mkcp", instance="a"}
        values: 0x5 1x10
    alert_rule_test:
      - {alertname: MkcpIngestHalted, eval_time: 5m, exp_alerts: []}
      - alertname: MkcpIngestHalted
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, job: mkcp}
            exp_annotations:
              summary: Events may have been missed, and ingest waits for an operator.
              runbook: docs/operations.md#mkcpingesthalted

  - interval: 1m
    input_series:
      - series: mkcp_consumer_lag_records{job="mkcp", instance="a", partition="0"}
        values: 6000x40
      - series: mkcp_consumer_lag_records{job="mkcp", instance="b", partition="0"}
        values: 6000x40
      - series: mkcp_consumer_lag_records{job="mkcp", instance="b", partition="1"}
        values: 0x15 6000x24
    alert_rule_test:
      - {alertname: MkcpConsumerLagging, eval_time: 20m, exp_alerts: []}
      - alertname: MkcpConsumerLagging
        eval_time: 27m
        exp_alerts:
          - exp_labels: {severity: warning, job: mkcp}
            exp_annotations:
              summary: 12000 events wait to be read.
              runbook: docs/operations.md#mkcpconsumerlagging

  - interval: 1m
    input_series:
      - series: mkcp_unplanned_change_age_seconds{job="mkcp", instance="a"}
        values: 0x10 60+60x20
    alert_rule_test:
      - {alertname: MkcpPlanningStalled, eval_time: 15m, exp_alerts: []}
      - alertname: MkcpPlanningStalled
        eval_time: 19m
        exp_alerts:
          - exp_labels: {severity: critical, job: mkcp}
            exp_annotations:
              summary: A change has waited more than five minutes for a plan.
              runbook: docs/operations.md#mkcpplanningstalled

  - interval: 1m
    input_series:
      - series: mkcp_solver_failures_total{job="mkcp", instance="a", cause="died"}
        values: 0x15 1x4 2+1x10
    alert_rule_test:
      - {alertname: MkcpSolverFailing, eval_time: 20m, exp_alerts: []}
      - alertname: MkcpSolverFailing
        eval_time: 24m
        exp_alerts:
          - exp_labels: {severity: warning, job: mkcp, cause: died}
            exp_annotations:
              summary: "The solver keeps failing: died."
              runbook: docs/operations.md#mkcpsolverfailing

  - interval: 1m
    input_series:
      - series: mkcp_outbox_messages{job="mkcp", instance="a", topic="plans"}
        values: 3x30
      - series: mkcp_published_messages_total{job="mkcp", instance="a", topic="plans"}
        values: 0+5x10 50x20
    alert_rule_test:
      - {alertname: MkcpOutboxStuck, eval_time: 12m, exp_alerts: []}
      - alertname: MkcpOutboxStuck
        eval_time: 19m
        exp_alerts:
          - exp_labels: {severity: critical, job: mkcp, topic: plans}
            exp_annotations:
              summary: Records for the plans topic are not reaching the broker.
              runbook: docs/operations.md#mkcpoutboxstuck

  - interval: 1m
    input_series:
      - series: mkcp_topic_fault{job="mkcp", instance="a", topic="placements", fault="not_compacted"}
        values: 0x9 1x10
      - series: mkcp_topic_fault{job="mkcp", instance="b", topic="placements", fault="not_compacted"}
        values: 0x9 1x10
      - series: mkcp_topic_fault{job="mkcp", instance="a", topic="plans", fault="unchecked"}
        values: 1x20
    alert_rule_test:
      - {alertname: MkcpTopicFault, eval_time: 12m, exp_alerts: []}
      - alertname: MkcpTopicFault
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: mkcp, topic: placements, fault: not_compacted}
            exp_annotations:
              summary: "The placements topic needs mending: not_compacted."
              runbook: docs/operations.md#mkcptopicfault

  - interval: 1m
    input_series:
      - series: mkcp_events_total{job="mkcp", instance="a", outcome="applied"}
        values: 0+9x20
      - series: mkcp_events_total{job="mkcp", instance="a", outcome="refused"}
        values: 0x10 1x10
    alert_rule_test:
      - {alertname: MkcpEventsRefused, eval_time: 10m, exp_alerts: []}
      - alertname: MkcpEventsRefused
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: mkcp}
            exp_annotations:
              summary: Events were refused, and went to the dead letters.
              runbook: docs/operations.md#mkcpeventsrefused

  - interval: 1m
    input_series:
      - series: mkcp_plan_gap_ratio{job="mkcp", instance="a"}
        values: 0.02x70 0.2x70
      - series: mkcp_plan_gap_ratio{job="tiered", instance="b"}
        values: 0.8x140
      - series: mkcp_tier_profit{job="tiered", instance="b", priority="0"}
        values: 99x140
      - series: mkcp_tier_upper_bound{job="tiered", instance="b", priority="0"}
        values: 100x140
    alert_rule_test:
      - {alertname: MkcpGapWide, eval_time: 100m, exp_alerts: []}
      - alertname: MkcpGapWide
        eval_time: 135m
        exp_alerts:
          - exp_labels: {severity: info, job: mkcp}
            exp_annotations:
              summary: The plan may earn up to 20% less than the best.
              runbook: docs/operations.md#mkcpgapwide

  - interval: 1m
    input_series:
      - series: mkcp_evictions_total{job="mkcp", instance="a"}
        values: 0+2x20 400x10
      - series: mkcp_apps{job="mkcp", instance="a", status="placed"}
        values: 1000x31
    alert_rule_test:
      - {alertname: MkcpManyEvictions, eval_time: 20m, exp_alerts: []}
      - alertname: MkcpManyEvictions
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning, job: mkcp}
            exp_annotations:
              summary: Plans have evicted more than a tenth of the apps in 15 minutes.
              runbook: docs/operations.md#mkcpmanyevictions

  - interval: 1m
    input_series:
      - series: mkcp_steps{job="mkcp", instance="a", state="failed"}
        values: 1x5 0x5 2x20
    alert_rule_test:
      - {alertname: MkcpStepsFailing, eval_time: 20m, exp_alerts: []}
      - alertname: MkcpStepsFailing
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, job: mkcp}
            exp_annotations:
              summary: Steps have kept failing for 15 minutes.
              runbook: docs/operations.md#mkcpstepsfailing

  - interval: 1m
    input_series:
      - series: mkcp_step_outcomes_total{job="mkcp", instance="a", outcome="overdue"}
        values: 0x10 1x10
    alert_rule_test:
      - {alertname: MkcpStepsOverdue, eval_time: 10m, exp_alerts: []}
      - alertname: MkcpStepsOverdue
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: mkcp}
            exp_annotations:
              summary: An executor has left steps unanswered, and their room is held.
              runbook: docs/operations.md#mkcpstepsoverdue

  - interval: 1m
    input_series:
      - series: mkcp_blocked_apps{job="mkcp", instance="a"}
        values: 3x130
    alert_rule_test:
      - {alertname: MkcpDrainBlocked, eval_time: 100m, exp_alerts: []}
      - alertname: MkcpDrainBlocked
        eval_time: 125m
        exp_alerts:
          - exp_labels: {severity: info, job: mkcp}
            exp_annotations:
              summary: Apps have waited two hours to leave a draining server.
              runbook: docs/operations.md#mkcpdrainblocked
