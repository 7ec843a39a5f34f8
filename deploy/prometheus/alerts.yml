# docs/operations.md says what each alert means and what to do about it.
groups:
  - name: meetpass
    rules:
      - alert: MeetpassDown
        expr: up{job="meetpass"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The daemon does not answer.

      - alert: MeetpassBrokerDown
        expr: meetpass_broker_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The daemon has no connection to its broker.

      - alert: MeetpassFeedSilent
        expr: meetpass_feed_age_seconds > 900 and meetpass_running_trains > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Trains are running, and nothing has been reported for 15 minutes.

      - alert: MeetpassFeedDown
        expr: meetpass_feed_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A feed cannot be reached, is out of date, or does not fit the timetable.

      - alert: MeetpassTimetableRunningOut
        expr: meetpass_timetable_remaining_seconds < 7 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The timetable has less than a week left.

      - alert: MeetpassPlanStale
        expr: meetpass_plan_age_seconds > 3 * meetpass_planning_period_seconds + 30
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No new plan has been made for three periods.

      - alert: MeetpassCheckFailed
        expr: increase(meetpass_check_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A plan broke a rule and was withheld.

      - alert: MeetpassSolverError
        expr: increase(meetpass_solver_errors_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Planning raised an exception.

      - alert: MeetpassBudgetOverrun
        expr: increase(meetpass_budget_overruns_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: Solves keep taking longer than their budget.

      - alert: MeetpassBacklog
        expr: meetpass_backlog_messages > 500
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Input arrives faster than it is taken in.

      - alert: MeetpassJournalUnwritable
        expr: meetpass_journal_writable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The journal cannot be written, so input waits at the broker.

      - alert: MeetpassJournalDamaged
        expr: meetpass_journal_damaged == 1
        labels: {severity: critical}
        annotations:
          summary: The journal was damaged, so closures or orders may be missing.

      - alert: MeetpassReloadFailed
        expr: >-
          increase(meetpass_reloads_total{outcome="refused"}[15m]) > 0
          or on (job, instance) meetpass_problem{part="reload"} == 1
        labels: {severity: warning}
        annotations:
          summary: A new network or timetable was refused, and the old one is in use.

      - alert: MeetpassOutputLost
        expr: meetpass_problem{part="output"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: What the daemon publishes does not arrive.

      - alert: MeetpassSessionLost
        expr: meetpass_problem{part="session"} == 1
        labels: {severity: critical}
        annotations:
          summary: The broker has lost the daemon's session, and any input that waited in it.

      - alert: MeetpassPacketLimit
        expr: meetpass_problem{part="packets"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Some output is past the broker's packet limit.

      - alert: MeetpassOversizedInput
        expr: meetpass_problem{part="oversized"} == 1
        labels: {severity: warning}
        annotations:
          summary: A message was too large, and was discarded unread.

      - alert: MeetpassStateDropped
        expr: meetpass_problem{part="carried"} == 1
        labels: {severity: critical}
        annotations:
          summary: A closure, restriction, order or running train had no place in a new network or timetable.

      - alert: MeetpassReportsMisdated
        expr: meetpass_problem{part="dates"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Reports are dated far from the daemon's clock.

      - alert: MeetpassHttpCrowded
        expr: meetpass_problem{part="http"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: There are more HTTP connections than the limit, so idle ones are being closed.

      - alert: MeetpassSecondDaemon
        expr: meetpass_problem{part="twin"} == 1
        labels: {severity: critical}
        annotations:
          summary: Another daemon was already running the area, so this one does nothing.

      - alert: MeetpassNoStandby
        expr: meetpass_problem{part="standby"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No standby is ready to take over.

      - alert: MeetpassEtcdDown
        expr: meetpass_problem{part="etcd"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The daemon cannot reach etcd, so it cannot lead.

      - alert: MeetpassRecordsStuck
        expr: meetpass_problem{part="records"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The daemons of an area cannot exchange their records.

      - alert: MeetpassStandbyDiverged
        expr: meetpass_problem{part="diverged"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The standby and the leader differ in what is in force.

      - alert: MeetpassNoLeader
        expr: max by (job, area) (meetpass_leading) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No daemon leads the area, so nothing is published.

      - alert: MeetpassLastingProblem
        expr: meetpass_problem == 1
        for: 30m
        labels: {severity: info}
        annotations:
          summary: A problem has lasted for half an hour. `status` and the desk say what it is.
