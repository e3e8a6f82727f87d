"""Small orbit files made up for the tests."""

import numpy as np

MU, RADIUS = 3.986004418e14, 7e6
RATE = np.sqrt(MU / RADIUS**3)


def circle(t):
    cos, sin = np.cos(RATE * t), np.sin(RATE * t)
    return RADIUS * np.array(
        [cos, 0.6 * sin, 0.8 * sin, *RATE * np.array([-sin, 0.6 * cos, 0.8 * cos])]
    )


def oem_text(minutes=range(12), frame="GCRF", system="UTC", centre="EARTH"):
    dates = [f"2030-03-15T{minute // 60:02}:{minute % 60:02}:00.000" for minute in minutes]
    rows = (" ".join(f"{x:.12e}" for x in circle(60 * minute) / 1e3) for minute in minutes)
    return (
        "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2030-01-01T00:00:00\nORIGINATOR = Zoë\nMETA_START\n"
        f"OBJECT_NAME = RING\nOBJECT_ID = 2030-001A\nCENTER_NAME = {centre}\nREF_FRAME = {frame}\n"
        f"TIME_SYSTEM = {system}\nSTART_TIME = {dates[0]}\nSTOP_TIME = {dates[-1]}\nMETA_STOP\n"
    ) + "".join(f"{date} {row}\n" for date, row in zip(dates, rows, strict=True))


XML = """\
<?xml version="1.0" encoding="UTF-8"?>
<oem id="CCSDS_OEM_VERS" version="2.0">
<header><ORIGINATOR>Zoë &amp; co</ORIGINATOR></header>
<body><segment><metadata>
<OBJECT_NAME>RING</OBJECT_NAME><CENTER_NAME>Earth</CENTER_NAME>
<REF_FRAME>GCRF</REF_FRAME><TIME_SYSTEM>UTC</TIME_SYSTEM>
</metadata><data><stateVector><EPOCH>2030-074T00:00:00</EPOCH>
<X units="km">7000</X><Y>0</Y><Z>0</Z><X_DOT>0</X_DOT><Y_DOT>4.5</Y_DOT><Z_DOT>6</Z_DOT>
</stateVector></data></segment></body></oem>
"""


def tle_text(name="ALPHA", number=90001, day=100.5, anomaly=10.0, drag="10000-4"):
    lines = (
        f"1 {number:05}U 24001A   24{day:012.8f}  .00000100  00000-0  {drag} 0  999",
        f"2 {number:05}  51.6000 120.0000 0005000  80.0000 {anomaly:8.4f} 15.50000000 1234",
    )
    sums = (sum(int(c) if c.isdigit() else c == "-" for c in line) % 10 for line in lines)
    return f"{name}\n" + "".join(f"{line}{last}\n" for line, last in zip(lines, sums, strict=True))
