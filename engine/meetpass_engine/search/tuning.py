import os

TUNING = [0.6, 900, 0.3, 1200, 1.0, 0.1, 1.2, 0.3, 1.5] + [0.0] * 21
for _item in os.environ.get("TUNE", "").split():
    TUNING[int(_item.split("=")[0])] = float(_item.split("=")[1])
