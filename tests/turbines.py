"""A made-up tidal turbine in OpenFAST's manner: only the lines that tidesynth reads."""

from cases import small

MAIN = """TMax=10 DT=0.01 {rotors} CompElast=1 CompInflow=1 CompAero=2 CompServo=1 {sea_switch}
CompHydro=1 CompSub=0 MHK=1 WtrDpth=40 MSL2SWL=0 EDFile="structure/ed.dat" InflowFile="inflow.dat"
AeroFile="rotor.dat" ServoFile="control.dat" {sea_file} HydroFile="hydro.dat" SubFile="old.dat"
TStart=0 OutFileFmt=2 Linearize=False"""
STRUCTURE = """GenDOF=True BlPitch(1)=2 BlPitch(2)=2 RotSpeed=11.5 NacYaw=0 PtfmSurge=0 PtfmSway=0
NumBl=2 TipRad=7 PreCone(1)=0 OverHang=-3 ShftTilt=0 Twr2Shft=1 TowerHt=14 BldFile(1)="blade.dat"
BldFile(2)="blade.dat" TwrFile="../../common/tower.dat" =OutList "rootmyb1,Azimuth" END"""
INFLOW = """WindType=1 PropagationDir=20 VFlowAng=3 VelInterpCubic=False FileName_BTS="old.dat" """
ROTOR = """Wake_Mod=1 TwrPotent=1 DBEMT_Mod=2 UA_Mod=3 NumAFfiles=2 AFNames="foils/a.dat"
"foils/b.dat" ADBlFile(1)="shape.dat" ADBlFile(2)="shape.dat" NumTwrNds=2 TwrElev (m) 0 14
=OutList END"""
CONTROL = """PCMode=5 TPitManS(1)=30 TPitManS(2)=30 VSContrl=5 GenTiStr=False TimGenOn=0 HSSBrMode=1
DLL_FileName="control.so" DLL_InFile="DISCON.IN" """
SEA = """Z_Depth="default"
WaveMod=1P30 WaveStMod=3 {coupling} WaveTMax=600 WaveDT=0.25 WaveHs=9 WaveTp=9
WavePkShp="DEFAULT" WvLowCOff=0.3 WvHiCOff=1.5 WaveDir=0 WaveDirMod=0 WaveDirSpread=1 WaveNDir=1
WaveDirRange=0 WaveSeed(1)=1 WvDiffQTF=False CurrMod=1 CurrSSV0=0 CurrSSDir=0 CurrNSRef=1 CurrNSV0=1
CurrNSDir=0 CurrDIV=9 CurrDIDir=0 MCFD=2 NWaveKin=1 WaveKinxi=0,0 WaveKinyi=0,99 WaveKinzi=-25,-5"""
HYDRO = """PotMod=1 ExctnMod=1 PotFile="wamit/hull" PtfmRefztRot=0 NJoints=2 JointID (-) 1,0,0,-41
2,0,2,-26"""
OTHERS = {
    "structure/blade.dat": "blade\n",
    "../common/tower.dat": "tower\n",
    "foils/a.dat": '! a\n@"outline.txt" NumCoords\n',
    "foils/b.dat": "! b\n",
    "foils/outline.txt": "0 0\n",
    "shape.dat": "shape\n",
    "control.so": "\0library",
    "DISCON.IN": '! ROSCO\n"../common/cp.txt" ! PerfFileName - table\n',
    "../common/cp.txt": "0.45\n",
    "wamit/hull.hst": "1 1 0\n",
    "wamit/hull.3": "6.0 -120 1 0 0 0 0\n6.0 150 1 0 0 0 0\n",
    "old.dat": "used by nothing\n",
}


def write_turbine(folder, release=5, **changes):
    """Gives the ``.fst``. ``changes`` replace the values of those names, in any file."""
    sea = SEA.format(coupling="WvCrntMod=0" * (release == 5))
    files = {
        "turbine.fst": MAIN.format(
            rotors="NRotors=1" * (release == 5),
            sea_switch="CompSeaSt=1" * (release > 3),
            sea_file='SeaStFile="sea.dat"' * (release > 3),
        ),
        "structure/ed.dat": STRUCTURE,
        "inflow.dat": INFLOW,
        "rotor.dat": ROTOR,
        "control.dat": CONTROL,
        "sea.dat": sea,
        "hydro.dat": HYDRO if release > 3 else f"{sea} {HYDRO}",
    }
    texts = {name: _text(words, changes) for name, words in files.items()}
    for name, text in (texts | OTHERS).items():
        path = folder / "turbine" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    return folder / "turbine" / "turbine.fst"


def _text(words, changes):
    lines = ["--- made up ---", "Floating MHK or fixed, this title is not a value"]
    for name, equals, value in (word.partition("=") for word in words.split()):
        if not name:
            lines.append(f"   {value} - the channels")
        else:
            lines.append(
                f"  {changes.get(name, value)}  {name} \N{EN DASH} remark" if equals else name
            )
    return "\n".join(lines) + "\n"


def fitting_case(changes=None):
    """A case that the turbine can run in."""
    grid = {"grid.nz": 7, "synthesis.tower": True}
    return small(grid | (changes or {}))


def values_in(path):
    """Read apart from the package's own reader."""
    rows = [line.split() for line in path.read_text(errors="replace").splitlines()[2:]]
    return {row[1]: row[0].strip('"') for row in rows if len(row) > 1}
