"""Small orbit files made up for the tests."""

import json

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


def sp3_text(minutes=range(0, 40, 2), version="d", system="GPS", frame="GCRF", velocities=True):
    """L01 on the circle, and L02 ten seconds ahead of it."""
    lines = [
        f"#{version}{'PV'[velocities]}2030  3 15  0  0  0.00000000 {len(minutes):7} ORBIT "
        f"{frame:5} FIT TEST",
        "## 2618 432000.00000000   120.00000000 62575 0.0000000000000",
        "+    2   L01L02" + "  0" * 15,
        "++       " + "  0" * 17,
        f"%c L  cc {system} ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "/* Made by Zoë",
    ]
    for minute in minutes:
        lines.append(f"*  2030  3 15 {minute // 60:2} {minute % 60:2}  0.00000000")
        for name, ahead in (("L01", 0), ("L02", 10)):
            state = circle(60 * minute + ahead)
            for kind, vector in [("P", state[:3] / 1e3), ("V", 10 * state[3:])][: 1 + velocities]:
                lines.append(kind + name + "".join(f"{x:14.6f}" for x in (*vector, 999999.999999)))
    return "\n".join([*lines, "EOF", ""])


def omm_keywords(name="ALPHA", number=90001, epoch="2024-04-09T12:00:00.000000", **changes):
    """By default, those of `tle_text()`."""
    return {
        **{"OBJECT_NAME": name, "OBJECT_ID": "2024-001A", "EPOCH": epoch, "MEAN_MOTION": 15.5},
        **{"ECCENTRICITY": 0.0005, "INCLINATION": 51.6, "RA_OF_ASC_NODE": 120.0},
        **{"ARG_OF_PERICENTER": 80.0, "MEAN_ANOMALY": 10.0, "EPHEMERIS_TYPE": 0},
        **{"NORAD_CAT_ID": number, "BSTAR": 1e-5, "MEAN_MOTION_DOT": 1e-6, "MEAN_MOTION_DDOT": 0},
        **changes,
    }


def omm_text(form, *sets):
    sets = sets or [omm_keywords()]
    if form == "json":
        return json.dumps(list(sets), indent=1) + "\n"
    if form == "csv":
        return "".join(",".join(map(str, row)) + "\n" for row in (sets[0], *map(dict.values, sets)))
    fixed = {"CREATION_DATE": "", "CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC"}
    sets = [fixed | {"MEAN_ELEMENT_THEORY": "SGP/SGP4"} | keywords for keywords in sets]
    if form == "kvn":
        rows = (row for own in sets for row in (("CCSDS_OMM_VERS", "2.0"), *own.items()))
        return "".join(f"{key:19} = {value}\n" for key, value in rows)
    bodies = ("".join(f"<{key}>{value}</{key}>\n" for key, value in own.items()) for own in sets)
    message = '<omm id="CCSDS_OMM_VERS" version="2.0"><body><segment>\n{}</segment></body></omm>\n'
    return f'<?xml version="1.0"?>\n<ndm>\n{"".join(map(message.format, bodies))}</ndm>\n'


OPM = """\
CCSDS_OPM_VERS = 2.0
ORIGINATOR = Zoë
OBJECT_NAME = RING
OBJECT_ID = 2030-001A
CENTER_NAME = EARTH
REF_FRAME = GCRF
TIME_SYSTEM = UTC
EPOCH = 2030-03-15T00:00:00
X = 7000.000 [km]
Y = 0.000 [km]
Z = 0.000 [km]
X_DOT = 0.000
Y_DOT = 4.500
Z_DOT = 6.025
"""
BURN = """\
MAN_EPOCH_IGNITION = 2030-03-15T01:00:00
MAN_DURATION = 30 [s]
MAN_DELTA_MASS = -0.5 [kg]
MAN_REF_FRAME = RTN
MAN_DV_1 = 0.000 [km/s]
MAN_DV_2 = 0.002 [km/s]
MAN_DV_3 = -0.001 [km/s]
"""
