"""The record of each day's actual running, and the reports on it. Not public: use `meetpass report`."""
