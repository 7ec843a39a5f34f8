import os

TUNING = (
    [0.4, 8, 0.4, 25, 1.5, 0.05, 1.8, 0.3, 2, 5, 1, 0.9, 0.85, 5, 0.6, 0.3]
    + [0.0] * 4
    + [3, 0.3, 1000, 8, 0.15, 0.04]
    + [0.0] * 10
)
for _item in os.environ.get("TUNE", "").split():
    TUNING[int(_item.split("=")[0])] = float(_item.split("=")[1])
