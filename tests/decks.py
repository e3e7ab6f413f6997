"""TurbSim decks made up for the tests."""

LINES = """- - - Echo=False RandSeed1=7 RandSeed2="RanLux" WrBHHTP=False WrFHHTP=False WrADHH=False
WrADFF=True WrBLFF=False WrADTWR=False WrHAWCFF=False WrFMTFF=False WrACT=False ScaleIEC=0 - -
NumGrid_Z=5 NumGrid_Y=5 TimeStep=0.25 AnalysisTime=60 UsableTime="ALL" HubHt=15 GridHeight=16
GridWidth=16 VFlowAng=0 HFlowAng=0 - - TurbModel="IECKAI" UserFile="none" IECstandard=1 IECturbc=10
IEC_WindType="NTM" ETMc WindProfileType="PL" ProfileFile="none" RefHt=15 URef=2.5 ZJetMax PLExp=0.15
Z0 - - Latitude RICH_NO=0 UStar ZI PC_UW PC_UV PC_VW - - SCMod1 SCMod2 SCMod3 InCDec1 InCDec2
InCDec3 CohExp"""

PROFILES = "a\nb\nc\n2 NumUSRz\n1 s\n0.75 s\n0.5 s\n-\n-\n-\n-\n5 2.0 0 0.3 8\n25 2.8 4 0.15 20\n"


def deck(**values):
    lines = []
    for name, _, usual in (word.partition("=") for word in LINES.split()):
        lines.append(
            "--- heading" if name == "-" else f"{values.get(name, usual or 'default')}   {name} - x"
        )
    return "\n".join(lines) + "\n"


def old_deck(tail="", **values):
    """In the layout of TurbSim 1.5 and 1.06."""
    lines = deck(**{"UsableTime": 50} | values).split("\n")
    lines[12:15] = [*lines[13:15], "False   Clockwise - x"]
    dropped = (4, 32, 38, 53, 54, 55, 56, 57)
    return "\n".join(line for n, line in enumerate(lines, 1) if n not in dropped) + tail


def series(velocity, heights, step=0.25, reference=1):
    """A TIMESR file, from velocity (point, component, time)."""
    points, components, steps = velocity.shape
    head = ["a", "b", "c", components, points, reference, "-", "-", *(f"0 {z}" for z in heights)]
    rows = velocity.reshape(-1, steps).T
    body = (" ".join(f"{value:.6f}" for value in (n * step, *row)) for n, row in enumerate(rows))
    return "\n".join(map(str, [*head, "-", "-", "-", *body])) + "\n"
