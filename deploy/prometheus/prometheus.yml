# Scrapes Meetpass and loads its alerts. Add a target for each daemon.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: meetpass
    static_configs:
      - targets: ["127.0.0.1:8640"]
