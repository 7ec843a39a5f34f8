# promtool test rules alerts.test.yml
# In each test the instance `bad` must fire the alert, and the instance `good` must not.
rule_files:
  - alerts.yml

tests:
  - interval: 1m
    input_series:
      - series: up{job="meetpass", instance="bad"}
        values: 0x30
      - series: up{job="meetpass", instance="good"}
        values: 1x30
    alert_rule_test:
      - alertname: MeetpassDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: meetpass, instance: bad}
            exp_annotations:
              summary: The daemon does not answer.

  - interval: 1m
    input_series:
      - series: meetpass_broker_connected{job="meetpass", instance="bad"}
        values: 0x30
      - series: meetpass_broker_connected{job="meetpass", instance="good"}
        values: 1x19 0 1x9
    alert_rule_test:
      - alertname: MeetpassBrokerDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: meetpass, instance: bad}
            exp_annotations:
              summary: The daemon has no connection to its broker.

  - interval: 1m
    input_series:
      - series: meetpass_feed_age_seconds{job="meetpass", instance="bad"}
        values: 0+60x30
      - series: meetpass_running_trains{job="meetpass", instance="bad"}
        values: 4x30
      - series: meetpass_feed_age_seconds{job="meetpass", instance="good"}
        values: 0+60x30
      - series: meetpass_running_trains{job="meetpass", instance="good"}
        values: 0x30
    alert_rule_test:
      - alertname: MeetpassFeedSilent
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad}
            exp_annotations:
              summary: Trains are running, and nothing has been reported for 15 minutes.

  - interval: 1m
    input_series:
      - series: meetpass_plan_age_seconds{job="meetpass", instance="bad"}
        values: 0+60x30
      - series: meetpass_planning_period_seconds{job="meetpass", instance="bad"}
        values: 30x30
      - series: meetpass_plan_age_seconds{job="meetpass", instance="good"}
        values: 29x30
      - series: meetpass_planning_period_seconds{job="meetpass", instance="good"}
        values: 30x30
    alert_rule_test:
      - alertname: MeetpassPlanStale
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: meetpass, instance: bad}
            exp_annotations:
              summary: No new plan has been made for three periods.

  - interval: 1m
    input_series:
      - series: meetpass_check_failures_total{job="meetpass", instance="bad"}
        values: 0x15 1x14
      - series: meetpass_check_failures_total{job="meetpass", instance="good"}
        values: 0 1x29
    alert_rule_test:
      - alertname: MeetpassCheckFailed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad}
            exp_annotations:
              summary: A plan broke a rule and was withheld.

  - interval: 1m
    input_series:
      - series: meetpass_solver_errors_total{job="meetpass", instance="bad"}
        values: 0x15 1x14
      - series: meetpass_solver_errors_total{job="meetpass", instance="good"}
        values: 0x30
    alert_rule_test:
      - alertname: MeetpassSolverError
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad}
            exp_annotations:
              summary: Planning raised an exception.

  - interval: 1m
    input_series:
      - series: meetpass_budget_overruns_total{job="meetpass", instance="bad"}
        values: 0+1x30
      - series: meetpass_budget_overruns_total{job="meetpass", instance="good"}
        values: 0x15 1x14
    alert_rule_test:
      - alertname: MeetpassBudgetOverrun
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad}
            exp_annotations:
              summary: Solves keep taking longer than their budget.

  - interval: 1m
    input_series:
      - series: meetpass_backlog_messages{job="meetpass", instance="bad"}
        values: 1000x30
      - series: meetpass_backlog_messages{job="meetpass", instance="good"}
        values: 0x18 1000x1 0x9
    alert_rule_test:
      - alertname: MeetpassBacklog
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad}
            exp_annotations:
              summary: Input arrives faster than it is taken in.

  - interval: 1m
    input_series:
      - series: meetpass_journal_writable{job="meetpass", instance="bad"}
        values: 0x30
      - series: meetpass_journal_writable{job="meetpass", instance="good"}
        values: 1x30
    alert_rule_test:
      - alertname: MeetpassJournalUnwritable
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: meetpass, instance: bad}
            exp_annotations:
              summary: The journal cannot be written, so input waits at the broker.

  - interval: 1m
    input_series:
      - series: meetpass_journal_damaged{job="meetpass", instance="bad"}
        values: 1x30
      - series: meetpass_journal_damaged{job="meetpass", instance="good"}
        values: 0x30
    alert_rule_test:
      - alertname: MeetpassJournalDamaged
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: meetpass, instance: bad}
            exp_annotations:
              summary: The journal was damaged, so closures or orders may be missing.

  - interval: 1m
    input_series:
      - series: meetpass_reloads_total{job="meetpass", instance="bad", outcome="refused"}
        values: 0x15 1x14
      - series: meetpass_reloads_total{job="meetpass", instance="good", outcome="refused"}
        values: 0x30
    alert_rule_test:
      - alertname: MeetpassReloadFailed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad, outcome: refused}
            exp_annotations:
              summary: A new network or timetable was refused, and the old one is in use.

  - interval: 1m
    input_series:
      - series: meetpass_feed_up{job="meetpass", instance="bad", feed="siri-et"}
        values: 0x30
      - series: meetpass_feed_up{job="meetpass", instance="good", feed="siri-et"}
        values: 1x17 0x2 1x10
      - series: meetpass_timetable_remaining_seconds{job="meetpass", instance="bad"}
        values: 500000x30
      - series: meetpass_timetable_remaining_seconds{job="meetpass", instance="good"}
        values: 700000x30
    alert_rule_test:
      - alertname: MeetpassFeedDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad, feed: siri-et}
            exp_annotations:
              summary: A feed cannot be reached, is out of date, or does not fit the timetable.
      - alertname: MeetpassTimetableRunningOut
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad}
            exp_annotations:
              summary: The timetable has less than a week left.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="output"}
        values: 0x10 1x20
      - series: meetpass_problem{job="meetpass", instance="good", part="output"}
        values: 0x19 1 0x10
    alert_rule_test:
      - alertname: MeetpassOutputLost
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: meetpass, instance: bad, part: output}
            exp_annotations:
              summary: What the daemon publishes does not arrive.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="session"}
        values: 0x10 1x20
      - series: meetpass_problem{job="meetpass", instance="good", part="session"}
        values: 1x10 0x20
    alert_rule_test:
      - alertname: MeetpassSessionLost
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: meetpass, instance: bad, part: session}
            exp_annotations:
              summary: The broker has lost the daemon's session, and any input that waited in it.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="packets"}
        values: 0x10 1x20
      - series: meetpass_problem{job="meetpass", instance="good", part="packets"}
        values: 0x19 1 0x10
    alert_rule_test:
      - alertname: MeetpassPacketLimit
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad, part: packets}
            exp_annotations:
              summary: Some output is past the broker's packet limit.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="oversized"}
        values: 0x10 1x20
      - series: meetpass_problem{job="meetpass", instance="good", part="oversized"}
        values: 1x10 0x20
    alert_rule_test:
      - alertname: MeetpassOversizedInput
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad, part: oversized}
            exp_annotations:
              summary: A message was too large, and was discarded unread.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="carried"}
        values: 0x10 1x20
      - series: meetpass_problem{job="meetpass", instance="good", part="carried"}
        values: 1x10 0x20
    alert_rule_test:
      - alertname: MeetpassStateDropped
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: meetpass, instance: bad, part: carried}
            exp_annotations:
              summary: A closure, restriction, order or running train had no place in a new network or timetable.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="dates"}
        values: 0x10 1x20
      - series: meetpass_problem{job="meetpass", instance="good", part="dates"}
        values: 0x19 1 0x10
    alert_rule_test:
      - alertname: MeetpassReportsMisdated
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad, part: dates}
            exp_annotations:
              summary: Reports are dated far from the daemon's clock.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="http"}
        values: 0x10 1x20
      - series: meetpass_problem{job="meetpass", instance="good", part="http"}
        values: 0x19 1 0x10
    alert_rule_test:
      - alertname: MeetpassHttpCrowded
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad, part: http}
            exp_annotations:
              summary: There are more HTTP connections than the limit, so idle ones are being closed.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="twin"}
        values: 0x10 1x20
      - series: meetpass_problem{job="meetpass", instance="good", part="twin"}
        values: 1x10 0x20
    alert_rule_test:
      - alertname: MeetpassSecondDaemon
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: meetpass, instance: bad, part: twin}
            exp_annotations:
              summary: Another daemon was already running the area, so this one does nothing.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="standby"}
        values: 0x10 1x20
      - series: meetpass_problem{job="meetpass", instance="good", part="standby"}
        values: 0x19 1 0x10
    alert_rule_test:
      - alertname: MeetpassNoStandby
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad, part: standby}
            exp_annotations:
              summary: No standby is ready to take over.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="etcd"}
        values: 0x10 1x20
      - series: meetpass_problem{job="meetpass", instance="good", part="etcd"}
        values: 0x19 1 0x10
    alert_rule_test:
      - alertname: MeetpassEtcdDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: meetpass, instance: bad, part: etcd}
            exp_annotations:
              summary: The daemon cannot reach etcd, so it cannot lead.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="records"}
        values: 0x10 1x20
      - series: meetpass_problem{job="meetpass", instance="good", part="records"}
        values: 0x19 1 0x10
    alert_rule_test:
      - alertname: MeetpassRecordsStuck
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: meetpass, instance: bad, part: records}
            exp_annotations:
              summary: The daemons of an area cannot exchange their records.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="diverged"}
        values: 0x10 1x20
      - series: meetpass_problem{job="meetpass", instance="good", part="diverged"}
        values: 0x19 1 0x10
    alert_rule_test:
      - alertname: MeetpassStandbyDiverged
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad, part: diverged}
            exp_annotations:
              summary: The standby and the leader differ in what is in force.

  - interval: 1m
    input_series:
      - series: meetpass_leading{job="meetpass", area="bad", instance="east"}
        values: 1x10 0x20
      - series: meetpass_leading{job="meetpass", area="bad", instance="west"}
        values: 0x30
      - series: meetpass_leading{job="meetpass", area="good", instance="north"}
        values: 1x10 0x20
      - series: meetpass_leading{job="meetpass", area="good", instance="south"}
        values: 0x10 1x20
    alert_rule_test:
      - alertname: MeetpassNoLeader
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: meetpass, area: bad}
            exp_annotations:
              summary: No daemon leads the area, so nothing is published.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="history"}
        values: 1x60
      - series: meetpass_problem{job="meetpass", instance="good", part="history"}
        values: 0x20 1x40
    alert_rule_test:
      - alertname: MeetpassLastingProblem
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: info, job: meetpass, instance: bad, part: history}
            exp_annotations:
              summary: A problem has lasted for half an hour. `status` and the desk say what it is.

  - interval: 1m
    input_series:
      - series: meetpass_problem{job="meetpass", instance="bad", part="reload"}
        values: 1x30
      - series: meetpass_problem{job="meetpass", instance="good", part="reload"}
        values: 1x10 0x20
    alert_rule_test:
      - alertname: MeetpassReloadFailed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: meetpass, instance: bad, part: reload}
            exp_annotations:
              summary: A new network or timetable was refused, and the old one is in use.
