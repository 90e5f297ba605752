# Run with `promtool test rules deploy/prometheus/tests.yml`. Samples are a minute apart.

rule_files: [records.yml, alerts.yml]
evaluation_interval: 1m
group_eval_order: [mpls-crm-records, mpls-crm-network, mpls-crm-routers, mpls-crm-daemon]

tests:
  - name: a hot link fires through a failover, and a spike does not
    interval: 1m
    input_series:
      - series: 'crm_link_utilization_ratio{job="mpls-crm", instance="a", link="A-B", from="A", to="B"}'
        values: 0.95x7 stale
      - series: 'crm_link_utilization_ratio{job="mpls-crm", instance="b", link="A-B", from="A", to="B"}'
        values: _x8 0.95x12
      - series: 'crm_link_utilization_ratio{job="mpls-crm", instance="a", link="A-B", from="B", to="A"}'
        values: 0.99x10 0.89x10
    alert_rule_test:
      - { eval_time: 14m, alertname: CrmLinkHot, exp_alerts: [] }
      - eval_time: 16m
        alertname: CrmLinkHot
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm, link: A-B, from: A, to: B }
            exp_annotations:
              summary: "Link A-B from A to B is 95% reserved."
              action: See what fills it on the daemon's page. Run `mpls-crm reoptimize`, or add capacity.

  - name: the mean is weighted by size, and leaves out a link that is down
    interval: 1m
    input_series:
      - series: 'crm_link_utilization_ratio{job="mpls-crm", instance="a", link="A-B", from="A", to="B"}'
        values: 0.25x6
      - series: 'crm_link_reservable_bytes_per_second{job="mpls-crm", instance="a", link="A-B", from="A", to="B"}'
        values: 300x6
      - series: 'crm_link_up{job="mpls-crm", instance="a", link="A-B", from="A", to="B"}'
        values: 1x6
      - series: 'crm_link_utilization_ratio{job="mpls-crm", instance="a", link="A-B", from="B", to="A"}'
        values: 0.75x6
      - series: 'crm_link_reservable_bytes_per_second{job="mpls-crm", instance="a", link="A-B", from="B", to="A"}'
        values: 100x6
      - series: 'crm_link_up{job="mpls-crm", instance="a", link="A-B", from="B", to="A"}'
        values: 1x6
      - series: 'crm_link_utilization_ratio{job="mpls-crm", instance="a", link="A-C", from="A", to="C"}'
        values: 0x6
      - series: 'crm_link_reservable_bytes_per_second{job="mpls-crm", instance="a", link="A-C", from="A", to="C"}'
        values: 900x6
      - series: 'crm_link_up{job="mpls-crm", instance="a", link="A-C", from="A", to="C"}'
        values: 0x6
    alert_rule_test:
      - { eval_time: 4m, alertname: CrmLinkDown, exp_alerts: [] }
      - eval_time: 6m
        alertname: CrmLinkDown
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm, link: A-C }
            exp_annotations:
              summary: "Link A-C is down."
              action: Run `mpls-crm what-if worst` to see what a second failure would cost.
    promql_expr_test:
      - expr: job:crm_link_utilization_ratio:mean
        eval_time: 1m
        exp_samples: [{ labels: 'job:crm_link_utilization_ratio:mean{job="mpls-crm"}', value: 0.375 }]
      - expr: job:crm_link_utilization_ratio:stddev
        eval_time: 1m
        exp_samples: [{ labels: 'job:crm_link_utilization_ratio:stddev{job="mpls-crm"}', value: 0.25 }]

  - name: blocking counts refusals of new requests, and no retry, fault or resize
    interval: 1m
    input_series:
      - series: 'crm_decisions_total{job="mpls-crm", instance="a", operation="reserve", outcome="admitted", reason="none"}'
        values: 0+180x20
      - series: 'crm_decisions_total{job="mpls-crm", instance="a", operation="reserve", outcome="refused", reason="bandwidth"}'
        values: 0+30x20
      - series: 'crm_decisions_total{job="mpls-crm", instance="a", operation="reserve", outcome="refused", reason="delay"}'
        values: 0+30x20
      - series: 'crm_decisions_total{job="mpls-crm", instance="a", operation="reserve", outcome="repeated", reason="none"}'
        values: 0+600x20
      - series: 'crm_decisions_total{job="mpls-crm", instance="a", operation="reserve", outcome="fault", reason="none"}'
        values: 0+600x20
      - series: 'crm_decisions_total{job="mpls-crm", instance="a", operation="resize", outcome="refused", reason="bandwidth"}'
        values: 0+600x20
    alert_rule_test:
      - { eval_time: 9m, alertname: CrmBlockingHigh, exp_alerts: [] }
      - eval_time: 20m
        alertname: CrmBlockingHigh
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm }
            exp_annotations:
              summary: "25% of requests are refused."
              action: The Refusals tab of the daemon's page gives the reasons.
    promql_expr_test:
      - expr: job:crm_blocking:ratio_rate5m
        eval_time: 10m
        exp_samples: [{ labels: 'job:crm_blocking:ratio_rate5m{job="mpls-crm"}', value: 0.25 }]

  - name: neither light blocking nor a quiet network fires
    interval: 1m
    input_series:
      - series: 'crm_decisions_total{job="mpls-crm", instance="a", operation="reserve", outcome="admitted", reason="none"}'
        values: 0+990x20
      - series: 'crm_decisions_total{job="mpls-crm", instance="a", operation="reserve", outcome="refused", reason="bandwidth"}'
        values: 0+10x20
      - series: 'crm_decisions_total{job="mpls-crm-lab", instance="a", operation="reserve", outcome="refused", reason="bandwidth"}'
        values: 0+1x20
    alert_rule_test:
      - { eval_time: 20m, alertname: CrmBlockingHigh, exp_alerts: [] }

  - name: LSPs that are down, unprotected or over the limit
    interval: 1m
    input_series:
      - series: 'crm_reservations{job="mpls-crm", instance="a", state="active"}'
        values: 50x20
      - series: 'crm_reservations{job="mpls-crm", instance="a", state="down"}'
        values: 0 0 3x3 0x14
      - series: 'crm_reservations_unprotected{job="mpls-crm", instance="a"}'
        values: 2x20
      - series: 'crm_links_overcommitted{job="mpls-crm", instance="a"}'
        values: 0 0 1x3
    alert_rule_test:
      - { eval_time: 2m, alertname: CrmLspsDown, exp_alerts: [] }
      - eval_time: 4m
        alertname: CrmLspsDown
        exp_alerts:
          - exp_labels: { severity: critical, job: mpls-crm }
            exp_annotations:
              summary: "LSPs that have no path: 3."
              action: Run `mpls-crm list --state down`. They return by themselves when there is room.
      - { eval_time: 7m, alertname: CrmLspsDown, exp_alerts: [] }
      - { eval_time: 14m, alertname: CrmLspsUnprotected, exp_alerts: [] }
      - eval_time: 16m
        alertname: CrmLspsUnprotected
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm }
            exp_annotations:
              summary: "LSPs that lack the backup that they asked for: 2."
              action: Bring a disjoint path back into service, or free room on one.
      - { eval_time: 1m, alertname: CrmLinksOvercommitted, exp_alerts: [] }
      - eval_time: 4m
        alertname: CrmLinksOvercommitted
        exp_alerts:
          - exp_labels: { severity: critical, job: mpls-crm }
            exp_annotations:
              summary: "Directed links that carry more than they may reserve: 1."
              action: Routers have LSPs of their own there. Move or shrink those, or add capacity.

  - name: a session is down only if no daemon has it
    interval: 1m
    input_series:
      - series: 'crm_router_session_up{job="mpls-crm", instance="a", protocol="pcep", router="A"}'
        values: 1 0x10
      - series: 'crm_router_session_up{job="mpls-crm", instance="a", protocol="pcep", router="B"}'
        values: 0x11
      - series: 'crm_router_session_up{job="mpls-crm", instance="b", protocol="pcep", router="B"}'
        values: 1x11
    alert_rule_test:
      - { eval_time: 5m, alertname: CrmRouterSessionDown, exp_alerts: [] }
      - eval_time: 7m
        alertname: CrmRouterSessionDown
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm, protocol: pcep, router: A }
            exp_annotations:
              summary: "The pcep session with A is down."
              action: The Routers tab of the daemon's page gives the last error.

  - name: links are stale for longer than a peer takes to restart
    interval: 1m
    input_series:
      - series: 'crm_links_stale{job="mpls-crm", instance="a"}'
        values: 7x3 0 7x12
    alert_rule_test:
      - { eval_time: 12m, alertname: CrmLinksStale, exp_alerts: [] }
      - eval_time: 16m
        alertname: CrmLinksStale
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm }
            exp_annotations:
              summary: "Learned links that no router reports on: 7."
              action: Their failures would go unseen. Restore a BGP-LS session, or the reading of FRR's TE database.

  - name: what agents have not installed
    interval: 1m
    input_series:
      - series: 'crm_agent_lsps{job="mpls-crm", instance="a", router="A", state="failed"}'
        values: 3x20
      - series: 'crm_agent_lsps{job="mpls-crm", instance="a", router="B", state="enforced"}'
        values: 9x20
    alert_rule_test:
      - { eval_time: 4m, alertname: CrmLspsNotEnforced, exp_alerts: [] }
      - eval_time: 6m
        alertname: CrmLspsNotEnforced
        exp_alerts:
          - exp_labels: { severity: critical, job: mpls-crm, router: A }
            exp_annotations:
              summary: "The agent at A cannot install 3 of its LSPs."
              action: Their packets go as best effort. `mpls-crm show` names the cause.

  - name: what routers have not installed or removed
    interval: 1m
    input_series:
      - series: 'crm_pcep_lsps{job="mpls-crm", instance="a", router="A", state="failed"}'
        values: 2x20
      - series: 'crm_pcep_lsps{job="mpls-crm", instance="a", router="B", state="installed"}'
        values: 9x20
      - series: 'crm_pcep_held_removals{job="mpls-crm", instance="a"}'
        values: 4x20
    alert_rule_test:
      - { eval_time: 4m, alertname: CrmLspsNotInstalled, exp_alerts: [] }
      - eval_time: 6m
        alertname: CrmLspsNotInstalled
        exp_alerts:
          - exp_labels: { severity: critical, job: mpls-crm, router: A }
            exp_annotations:
              summary: "Booked LSPs that A failed to install: 2."
              action: Run `mpls-crm show` on one for the router's reason.
      - { eval_time: 14m, alertname: CrmRemovalsHeld, exp_alerts: [] }
      - eval_time: 16m
        alertname: CrmRemovalsHeld
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm }
            exp_annotations:
              summary: "Removals of LSPs from routers that are held back: 4."
              action: Check that the daemon has the right store. Then run `mpls-crm routers confirm-removals`.

  - name: what routers report down, or cannot report
    interval: 1m
    input_series:
      - series: 'crm_pcep_lsps_down{job="mpls-crm", instance="a", router="A"}'
        values: 3x10
      - series: 'crm_pcep_lsps_down{job="mpls-crm", instance="a", router="B"}'
        values: 0 1 0x8
      - series: 'crm_pcep_lsps{job="mpls-crm", instance="a", router="A", state="pending"}'
        values: 5x10
      - series: 'crm_pcep_lsps{job="mpls-crm", instance="a", router="B", state="pending"}'
        values: 7x10
      - series: 'crm_router_session_up{job="mpls-crm", instance="a", protocol="pcep", router="A"}'
        values: 1x10
    alert_rule_test:
      - eval_time: 2m
        alertname: CrmLspsReportedDown
        exp_alerts:
          - exp_labels: { severity: critical, job: mpls-crm, router: A }
            exp_annotations:
              summary: "Booked LSPs that A has and does not report up: 3."
              action: No other path was found. Look for a failed link that the daemon takes to be up, or for outdated SIDs.
      - { eval_time: 4m, alertname: CrmLspsUnconfirmed, exp_alerts: [] }
      - eval_time: 6m
        alertname: CrmLspsUnconfirmed
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm, router: B }
            exp_annotations:
              summary: "Booked LSPs that B has no session to confirm: 7."
              action: The router may have dropped them. Restore its PCEP session.

  - name: a standby that takes over is a leader, and two standbys are none
    interval: 1m
    input_series:
      - series: 'up{job="mpls-crm", instance="a"}'
        values: 1 1 0x10
      - series: 'crm_leader{job="mpls-crm", instance="a"}'
        values: 1 1 stale
      - series: 'up{job="mpls-crm", instance="b"}'
        values: 1x12
      - series: 'crm_leader{job="mpls-crm", instance="b"}'
        values: 0 0 0 1x5 0x3
    alert_rule_test:
      - { eval_time: 3m, alertname: CrmNoLeader, exp_alerts: [] }
      - { eval_time: 8m, alertname: CrmNoLeader, exp_alerts: [] }
      - eval_time: 11m
        alertname: CrmNoLeader
        exp_alerts:
          - exp_labels: { severity: critical, job: mpls-crm }
            exp_annotations:
              summary: "No daemon leads, so nothing can be booked or repaired."
              action: Check that a daemon runs, and that it can reach its store.
      - { eval_time: 6m, alertname: CrmDaemonDown, exp_alerts: [] }
      - eval_time: 8m
        alertname: CrmDaemonDown
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm, instance: a }
            exp_annotations:
              summary: "The daemon a cannot be scraped."
              action: If it is a standby, there is one fewer to fail over to.

  - name: there is no leader when no daemon answers, whatever other jobs do
    interval: 1m
    input_series:
      - series: 'up{job="mpls-crm", instance="a"}'
        values: 1 0x5
      - series: 'crm_leader{job="mpls-crm", instance="a"}'
        values: 1 stale
      - series: 'up{job="node", instance="a"}'
        values: 0x6
    alert_rule_test:
      - { eval_time: 0m, alertname: CrmNoLeader, exp_alerts: [] }
      - eval_time: 3m
        alertname: CrmNoLeader
        exp_alerts:
          - exp_labels: { severity: critical, job: mpls-crm }
            exp_annotations:
              summary: "No daemon leads, so nothing can be booked or repaired."
              action: Check that a daemon runs, and that it can reach its store.

  - name: commits are slow on one daemon, and quick on another
    interval: 1m
    input_series:
      - series: 'crm_commit_duration_seconds_bucket{job="mpls-crm", instance="a", le="0.1"}'
        values: 0+98x20
      - series: 'crm_commit_duration_seconds_bucket{job="mpls-crm", instance="a", le="0.3"}'
        values: 0+100x20
      - series: 'crm_commit_duration_seconds_bucket{job="mpls-crm", instance="a", le="+Inf"}'
        values: 0+100x20
      - series: 'crm_commit_duration_seconds_bucket{job="mpls-crm", instance="b", le="0.1"}'
        values: 0+100x20
      - series: 'crm_commit_duration_seconds_bucket{job="mpls-crm", instance="b", le="0.3"}'
        values: 0+100x20
      - series: 'crm_commit_duration_seconds_bucket{job="mpls-crm", instance="b", le="+Inf"}'
        values: 0+100x20
    alert_rule_test:
      - { eval_time: 9m, alertname: CrmCommitsSlow, exp_alerts: [] }
      - eval_time: 20m
        alertname: CrmCommitsSlow
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm, instance: a }
            exp_annotations:
              summary: "On a, one commit in a hundred takes 200ms or more."
              action: Every answer waits for its commit. Check the disk, or etcd.

  - name: a failing store and a full queue
    interval: 1m
    input_series:
      - series: 'crm_store_writable{job="mpls-crm", instance="a"}'
        values: 1 1 0x3
      - series: 'crm_store_writable{job="mpls-crm", instance="b"}'
        values: 1x5
      - series: 'crm_queue_rejections_total{job="mpls-crm", instance="a"}'
        values: 0+5x20
      - series: 'crm_queue_rejections_total{job="mpls-crm", instance="b"}'
        values: 0 9x19
    alert_rule_test:
      - { eval_time: 1m, alertname: CrmStoreFailing, exp_alerts: [] }
      - eval_time: 4m
        alertname: CrmStoreFailing
        exp_alerts:
          - exp_labels: { severity: critical, job: mpls-crm, instance: a }
            exp_annotations:
              summary: "The daemon a cannot store commands."
              action: Its /readyz gives the error. Check the disk, or etcd.
      - eval_time: 12m
        alertname: CrmQueueFull
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm, instance: a }
            exp_annotations:
              summary: "The daemon a turns commands away, because its queue is full."
              action: Slow the clients down, or move them to the Bulk stream.

  - name: credentials that do not load, and a gap in the audit log
    interval: 1m
    input_series:
      - series: 'crm_credentials_stale{job="mpls-crm", instance="a"}'
        values: 0 1x20
      - series: 'crm_audit_failures_total{job="mpls-crm", instance="a"}'
        values: 0 0 1x20
    alert_rule_test:
      - { eval_time: 5m, alertname: CrmCredentialsStale, exp_alerts: [] }
      - eval_time: 7m
        alertname: CrmCredentialsStale
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm, instance: a }
            exp_annotations:
              summary: "The daemon a could not reload its access file or certificate."
              action: The old ones are in force, so a revoked client may still get in. Its log names the fault.
      - eval_time: 3m
        alertname: CrmAuditLogFailing
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm, instance: a }
            exp_annotations:
              summary: "Changes on a are missing from the audit log."
              action: Check the disk that holds the log.
      - { eval_time: 15m, alertname: CrmAuditLogFailing, exp_alerts: [] }

  - name: a cluster on etcd that needs attention
    interval: 1m
    input_series:
      - series: 'crm_etcd_history_unbounded{job="mpls-crm", instance="a"}'
        values: 1x40
      - series: 'crm_standby_staleness_seconds{job="mpls-crm", instance="a"}'
        values: 0x40
      - series: 'crm_standby_staleness_seconds{job="mpls-crm", instance="b"}'
        values: 0+60x40
      - series: 'crm_topology_file_differs{job="mpls-crm", instance="b"}'
        values: 1x40
    alert_rule_test:
      - eval_time: 16m
        alertname: CrmEtcdHistoryUnbounded
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm }
            exp_annotations:
              summary: Nothing keeps etcd's history small, and etcd takes no writes once it is full.
              action: Give etcd --auto-compaction-retention. `mpls-crm status` says more.
      - eval_time: 7m
        alertname: CrmStandbyStale
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm, instance: b }
            exp_annotations:
              summary: "The standby b does not keep up with the store."
              action: It may be unable to take over. Its log says why.
      - { eval_time: 29m, alertname: CrmTopologyFileDiffers, exp_alerts: [] }
      - eval_time: 31m
        alertname: CrmTopologyFileDiffers
        exp_alerts:
          - exp_labels: { severity: warning, job: mpls-crm, instance: b }
            exp_annotations:
              summary: "The topology file on b differs from the cluster's."
              action: Give every daemon the current file, and then run `mpls-crm topology reload`.
