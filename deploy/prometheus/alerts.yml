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
        expr: increase(meetpass_reloads_total{outcome="refused"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A new network or timetable was refused, and the old one is in use.
