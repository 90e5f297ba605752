# Alerts about the network leave out the label `instance`, so that they carry on through a failover.

groups:
  - name: mpls-crm-network
    rules:
      - alert: CrmLinkHot
        expr: max by (job, link, from, to) (crm_link_utilization_ratio) >= 0.9
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Link {{ $labels.link }} from {{ $labels.from }} to {{ $labels.to }} is {{ $value | humanizePercentage }} reserved."
          action: See what fills it on the daemon's page. Run `mpls-crm reoptimize`, or add capacity.

      - alert: CrmLinkDown
        expr: min by (job, link) (crm_link_up) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Link {{ $labels.link }} is down."
          action: Run `mpls-crm what-if worst` to see what a second failure would cost.

      - alert: CrmLinksOvercommitted
        expr: max by (job) (crm_links_overcommitted) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Directed links that carry more than they may reserve: {{ $value }}."
          action: Routers have LSPs of their own there. Move or shrink those, or add capacity.

      # The least rate keeps one refusal on a quiet day from being 100% blocking.
      - alert: CrmBlockingHigh
        expr: job:crm_blocking:ratio_rate5m > 0.02 and job:crm_requests:rate5m > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests are refused."
          action: The Refusals tab of the daemon's page gives the reasons.

      - alert: CrmLspsDown
        expr: max by (job) (crm_reservations{state="down"}) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "LSPs that have no path: {{ $value }}."
          action: Run `mpls-crm list --state down`. They return by themselves when there is room.

      - alert: CrmLspsUnprotected
        expr: max by (job) (crm_reservations_unprotected) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "LSPs that lack the backup that they asked for: {{ $value }}."
          action: Bring a disjoint path back into service, or free room on one.

  - name: mpls-crm-routers
    rules:
      - alert: CrmRouterSessionDown
        expr: max by (job, protocol, router) (crm_router_session_up) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.protocol }} session with {{ $labels.router }} is down."
          action: The Routers tab of the daemon's page gives the last error.

      - alert: CrmLinksStale
        expr: max by (job) (crm_links_stale) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Learned links that no router reports on: {{ $value }}."
          action: Their failures would go unseen. Restore a BGP-LS session, or the reading of FRR's TE database.

      - alert: CrmLspsNotInstalled
        expr: max by (job, router) (crm_pcep_lsps{state="failed"}) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Booked LSPs that {{ $labels.router }} failed to install: {{ $value }}."
          action: Run `mpls-crm show` on one for the router's reason.

      - alert: CrmLspsReportedDown
        expr: max by (job, router) (crm_pcep_lsps_down) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Booked LSPs that {{ $labels.router }} has and does not report up: {{ $value }}."
          action: No other path was found. Look for a failed link that the daemon takes to be up, or for outdated SIDs.

      - alert: CrmLspsUnconfirmed
        expr: >-
          max by (job, router) (crm_pcep_lsps{state="pending"}) > 0
          unless max by (job, router) (crm_router_session_up{protocol="pcep"}) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Booked LSPs that {{ $labels.router }} has no session to confirm: {{ $value }}."
          action: The router may have dropped them. Restore its PCEP session.

      - alert: CrmLspsNotEnforced
        expr: max by (job, router) (crm_agent_lsps{state="failed"}) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The agent at {{ $labels.router }} cannot install {{ $value }} of its LSPs."
          action: Their packets go as best effort. `mpls-crm show` names the cause.

      - alert: CrmRemovalsHeld
        expr: max by (job) (crm_pcep_held_removals) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Removals of LSPs from routers that are held back: {{ $value }}."
          action: Check that the daemon has the right store. Then run `mpls-crm routers confirm-removals`.

  - name: mpls-crm-daemon
    rules:
      # The second half covers the case in which no daemon answers at all.
      - alert: CrmNoLeader
        expr: (max by (job) (crm_leader) or 0 * max by (job) (up{job=~"mpls-crm.*"})) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No daemon leads, so nothing can be booked or repaired.
          action: Check that a daemon runs, and that it can reach its store.

      - alert: CrmDaemonDown
        expr: up{job=~"mpls-crm.*"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The daemon {{ $labels.instance }} cannot be scraped."
          action: If it is a standby, there is one fewer to fail over to.

      - alert: CrmStoreFailing
        expr: crm_store_writable == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The daemon {{ $labels.instance }} cannot store commands."
          action: Its /readyz gives the error. Check the disk, or etcd.

      - alert: CrmEtcdHistoryUnbounded
        expr: max by (job) (crm_etcd_history_unbounded) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Nothing keeps etcd's history small, and etcd takes no writes once it is full.
          action: Give etcd --auto-compaction-retention. `mpls-crm status` says more.

      - alert: CrmStandbyStale
        expr: crm_standby_staleness_seconds > 30
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The standby {{ $labels.instance }} does not keep up with the store."
          action: It may be unable to take over. Its log says why.

      - alert: CrmTopologyFileDiffers
        expr: crm_topology_file_differs == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The topology file on {{ $labels.instance }} differs from the cluster's."
          action: Give every daemon the current file, and then run `mpls-crm topology reload`.

      - alert: CrmCommitsSlow
        expr: job_instance:crm_commit_duration_seconds:p99_rate5m > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "On {{ $labels.instance }}, one commit in a hundred takes {{ $value | humanizeDuration }} or more."
          action: Every answer waits for its commit. Check the disk, or etcd.

      - alert: CrmQueueFull
        expr: rate(crm_queue_rejections_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The daemon {{ $labels.instance }} turns commands away, because its queue is full."
          action: Slow the clients down, or move them to the Bulk stream.

      - alert: CrmCredentialsStale
        expr: crm_credentials_stale == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The daemon {{ $labels.instance }} could not reload its access file or certificate."
          action: The old ones are in force, so a revoked client may still get in. Its log names the fault.

      - alert: CrmAuditLogFailing
        expr: increase(crm_audit_failures_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Changes on {{ $labels.instance }} are missing from the audit log."
          action: Check the disk that holds the log.
